"""The memory and time that planning a scenario is likely to take, and the refusal of a run that cannot fit."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import psutil

from fdflow.core.errors import InputError
from fdflow.models.choice import model_of
from fdflow.radio.far.pairs import choose_near_field_m, sites_within, span_m
from fdflow.radio.far.reflections import least_reflection_bytes
from fdflow.scenario.model import Scenario, antenna_positions_m, frequencies_ghz

_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))
_BYTES_PER_GAIN = 4
_FITTED_SITES = 10_000


@dataclass(frozen=True)
class NeedsParams:
    """Fitted to runs of `python -m benchmarks`. Times are of one core, by default and with no time limit."""

    libraries_gb: float = 0.5
    reflections_gb_per_site: float = 2.4e-4
    tiled_reflections_gb_per_site: float = 1.1e-5  # where the faint ones belong to a far field,
    listed_reflections_gb_per_site: float = 2.7e-5  # and where the near field covers the city
    merge_bytes_per_pair: float = 4.0
    start_s: float = 15.0
    trace_s_per_pair: float = 1.4e-6
    reflections_s_per_site: float = 0.012  # in a city of 10,000 sites;
    reflections_growth: float = 1 / 3  # it grows with this power of their number
    serial_s_per_pair: float = 1.4e-6
    sites_per_busy_worker: int = 60  # a smaller city has too few jobs for more workers
    near_merge_bytes_per_pair: float = 6.0


PARAMS = NeedsParams()


@lru_cache(maxsize=1)  # it takes a second in the largest city
def _radius_m(scenario: Scenario) -> float | None:
    return choose_near_field_m(scenario)


def _count_pairs(scenario: Scenario) -> tuple[float, bool]:
    """Of sites whose direct paths are held, and whether those are a near field."""
    n_sites, radius_m = len(scenario.sites.ids), _radius_m(scenario)
    if radius_m is None:
        return n_sites**2 / 2, False
    return n_sites * float(sites_within(scenario.sites, np.array([radius_m]))[0] - 1) / 2, True


def least_process_gb(scenario: Scenario) -> float:
    """What the command is certain to hold."""
    radius_m = _radius_m(scenario)
    return _gains_gb(scenario) + (0 if radius_m is None else least_reflection_bytes(scenario, radius_m) / 1e9)


def _gains_gb(scenario: Scenario) -> float:
    """Of the direct paths. Where a table lists the paths, only those pairs count."""
    n_pairs, is_near = _count_pairs(scenario)
    n_gains = 0 if scenario.paths is not None else n_pairs * (1 if is_near else 2) * len(frequencies_ghz(scenario))
    return _BYTES_PER_GAIN * n_gains / 1e9


def likely_process_gb(scenario: Scenario) -> float:
    """In the largest, which is the one that merges."""
    n_sites, (n_pairs, is_near) = len(scenario.sites.ids), _count_pairs(scenario)
    reflections_gb = _reflections_gb_per_site(scenario) * n_sites * _traces_reflections(scenario)
    merge_gb = (PARAMS.near_merge_bytes_per_pair if is_near else PARAMS.merge_bytes_per_pair) * n_pairs / 1e9
    site_gb = model_of(scenario).needs_per_site(scenario, is_near).tables_gb
    tables_gb = PARAMS.libraries_gb + site_gb * n_sites
    return tables_gb + max(least_process_gb(scenario), _gains_gb(scenario) + reflections_gb) + merge_gb


def _reflections_gb_per_site(scenario: Scenario) -> float:
    if (radius_m := _radius_m(scenario)) is None:
        return PARAMS.reflections_gb_per_site
    is_covered = span_m(antenna_positions_m(scenario.sites)) <= radius_m
    return PARAMS.listed_reflections_gb_per_site if is_covered else PARAMS.tiled_reflections_gb_per_site


def likely_seconds(scenario: Scenario, workers: int) -> float:
    n_sites, (n_pairs, is_near) = len(scenario.sites.ids), _count_pairs(scenario)
    per_site = model_of(scenario).needs_per_site(scenario, is_near)
    per_worker = per_site.sites_per_busy_worker if is_near else PARAMS.sites_per_busy_worker
    serial_s = per_site.serial_s * n_sites + (0 if is_near else PARAMS.serial_s_per_pair * n_pairs)
    reflections_s = PARAMS.reflections_s_per_site * max(1.0, n_sites / _FITTED_SITES) ** PARAMS.reflections_growth
    site_s = per_site.search_s + reflections_s * _traces_reflections(scenario)
    parallel_s = site_s * n_sites + PARAMS.trace_s_per_pair * n_pairs
    return float(PARAMS.start_s + serial_s + parallel_s / min(workers, max(1.0, n_sites / per_worker)))


def describe_needs(scenario: Scenario) -> str:
    few, many = (_duration(likely_seconds(scenario, workers)) for workers in (2, 16))
    times = few if few == many else f"{few} on 2 workers or {many} on 16"
    return f"roughly {likely_process_gb(scenario):,.1f} GB in each process, and {times} (a projection)"


def memory_gb() -> float:
    """All that this machine has, swap included, or its container's limit."""
    limits = [psutil.virtual_memory().total + psutil.swap_memory().total]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is no container, or its limit is "max"
            limits.append(int(file.read_text(encoding="ascii")))
    return min(limits) / 1e9


def misfit(scenario: Scenario, local_workers: int, available_gb: float) -> str | None:
    """Why the command and these workers cannot fit, and the remedy. It goes by what is certain, not by the likely."""
    each_gb = least_process_gb(scenario)
    # Of a near field a worker reads only its districts' part, unless it merges.
    is_near = _count_pairs(scenario)[1]
    n_holders = 1 + (min(1, local_workers) if is_near else local_workers)
    if each_gb * n_holders <= available_gb:
        return None
    most_workers = int(available_gb / likely_process_gb(scenario)) - 1
    remedy = "Plan the city in parts, or on a larger machine."
    if each_gb > 2 * _gains_gb(scenario):
        remedy = "On open ground each pair has a reflection. Give input.buildings, or set propagation.reflections = 0."
    elif is_near:
        remedy = "Lower propagation.near_field_m, or use a larger machine."
    elif most_workers > 0:
        remedy = f"Give --workers {most_workers}, or put the workers on other machines with --scheduler."
    return (
        f"The gains between {len(scenario.sites.ids):,} sites take {each_gb:,.1f} GB in each process, so "
        f"{each_gb * n_holders:,.1f} GB on this machine, which has {available_gb:,.1f}. {remedy}"
    )


def refuse_misfit(scenario: Scenario, name: str, local_workers: int) -> None:
    if reason := misfit(scenario, local_workers, memory_gb()):
        raise InputError(f"{name}: cannot be planned here. {reason}")


def _traces_reflections(scenario: Scenario) -> bool:
    return scenario.paths is None and scenario.settings.propagation.reflections > 0


def _duration(seconds: float) -> str:
    return f"{max(1, round(seconds / 60))} min" if seconds < 7200 else f"{seconds / 3600:,.0f} h"
