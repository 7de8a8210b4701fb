"""A whole city as a network. Its interference is held in factors, and multiplied out a block at a time."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import xarray as xr

from fdflow.errors import InputError
from fdflow.model.arrays import Floats, Ints
from fdflow.model.fields import Array, Scalar, declared
from fdflow.model.network import Network, Prices, RateModel
from fdflow.model.rules import Rules
from fdflow.radio.antenna import Antenna
from fdflow.radio.budget import desired_gain, link_power_dbm, scenario_antenna
from fdflow.radio.candidates import choose_candidates
from fdflow.radio.coupling import Air, Beams, fill_access, fill_interference
from fdflow.radio.path_model import PathModel
from fdflow.radio.paths import count_blocks, read_rows, trace_block
from fdflow.radio.propagation import from_db, watts
from fdflow.scenario.model import LinkTable, Scenario

MOST_CLEAR_LINKS = 10_000_000

# Positions are stored once, with the heights, as `xyz_m`.
_STORED_ARRAYS = {name: array.dims for name, array in declared(Network, Array).items() if name not in ("x_m", "y_m")}
_STORED_SCALARS = (*declared(Network, Scalar), "cancellation_db", "access_gain_dbi")
_STORED_IN_PATH_MODEL = ("frequency_ghz", "line_of_sight", "obstructed", "gas_db_per_km")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class City(Network):
    """A scenario's sites, in their order, with every candidate link. Gains are the same on all subchannels."""

    # Without `field()` these would inherit the default, None.
    x_m: Annotated[Floats, Array(("site",), "real")] = field()
    y_m: Annotated[Floats, Array(("site",), "real")] = field()
    path_gain: Floats  # (receiver, sender), float32, between isotropic antennas
    path_model: PathModel
    antenna: Antenna
    cancellation_db: float
    access_gain_dbi: float

    @cached_property
    def length_m(self) -> Floats:
        """(link,) from antenna to antenna, in three dimensions."""
        return self.path_model.distance_m(self.link_from, self.link_to)

    def interference_block(self, victims: Ints, sources: Ints) -> Floats:
        gain = np.empty((len(victims), len(sources)))
        receivers = self._beams(victims, self.link_to, self.link_from)
        fill_interference(self._air, receivers, self._beams(sources, self.link_from, self.link_to), gain)
        return gain.reshape(*gain.shape, 1)

    def access_block(self, cells: Ints, sources: Ints) -> Floats:
        gain = np.empty((len(cells), len(sources)))
        senders = self._beams(sources, self.link_from, self.link_to)
        fill_access(self._air, np.array(cells, np.int64), float(from_db(self.access_gain_dbi)), senders, gain)
        return gain.reshape(*gain.shape, 1)

    @cached_property
    def _air(self) -> Air:
        return Air(self.path_model.xyz_m, self.path_gain, self.antenna, float(from_db(-self.cancellation_db)))

    def _beams(self, links: Ints, near_end: Ints, far_end: Ints) -> Beams:
        links, xyz_m = np.array(links, np.int64), self.path_model.xyz_m
        offset_m = xyz_m[far_end[links]] - xyz_m[near_end[links]]
        offset_m[~offset_m.any(axis=1), 2] = 1.0  # between two sites at one spot any aim will do
        return Beams(links, near_end[links], offset_m / np.linalg.norm(offset_m, axis=1, keepdims=True))


def trace_city(scenario: Scenario) -> City:
    """Traces every path in this process and builds the city."""
    return build_city(scenario, (trace_block(scenario, index) for index in range(count_blocks(scenario))))


def build_city(scenario: Scenario, blocks: Iterable[xr.Dataset]) -> City:
    """The city of a scenario from its traced blocks, each of which is read once and then let go."""
    settings, sites, model = scenario.settings, scenario.sites, PathModel.from_scenario(scenario)
    clear = _ClearPaths(model, settings.links.max_length_m if scenario.allowed is None else -math.inf)
    path_gain = model.gains(clear.collect(read_rows(blocks, len(sites.ids))))
    links = choose_candidates(scenario, *np.concatenate(clear.ends, axis=1))
    length_m = model.distance_m(links.senders, links.receivers)
    gain = desired_gain(scenario, path_gain[links.receivers, links.senders], length_m)
    is_access = np.arange(settings.radio.subchannels) < settings.access.subchannels
    noise_w = watts(settings.radio.noise_dbm) + is_access * watts(settings.access.interference_dbm)
    n_cells = len(sites.ids) if is_access.any() else 0
    return City(
        site_ids=sites.ids,
        is_root=sites.is_root,
        uplink_mbps=sites.uplink_mbps,
        downlink_mbps=sites.downlink_mbps,
        site_power_w=np.full(len(sites.ids), watts(settings.radio.site_power_dbm)),
        x_m=sites.x_m,
        y_m=sites.y_m,
        link_from=links.senders,
        link_to=links.receivers,
        link_power_w=links.has_radio * watts(link_power_dbm(scenario)),
        wired_mbps=links.wired_mbps,
        is_built=links.is_built,
        is_pinned=links.is_pinned,
        desired_gain=np.repeat(gain[:, None], len(is_access), axis=1),
        noise_w=np.tile(noise_w, (len(gain), 1)),
        is_access=is_access,
        access_limit_w=np.full((n_cells, len(is_access)), watts(settings.access.limit_dbm)),
        duplex=settings.radio.duplex,
        rate=scenario.rate,
        prices=Prices(**settings.cost.model_dump()),
        rules=Rules.from_keys(settings.rules.model_dump()),
        path_gain=path_gain,
        path_model=model,
        antenna=scenario_antenna(scenario),
        cancellation_db=settings.radio.cancellation_db,
        access_gain_dbi=settings.access.gain_dbi,
    )


def city_to_dataset(city: City) -> xr.Dataset:
    """All but the path gains, which are worked out again from the blocks. What is no array goes into one attribute."""
    model, given = city.path_model, city.path_model.given
    settings = {
        **{name: getattr(city, name) for name in _STORED_SCALARS},
        **{name: asdict(getattr(city, name)) for name in ("rate", "prices", "rules")},
        "antenna": city.antenna,
        "path_model": {name: getattr(model, name) for name in _STORED_IN_PATH_MODEL},
    }
    return xr.Dataset(
        {
            **{name: (dims, getattr(city, name)) for name, dims in _STORED_ARRAYS.items()},
            "xyz_m": (("site", "axis"), model.xyz_m),
            "height_m": ("site", model.height_m),
            "given_ends": (("end", "given"), np.stack([given.senders, given.receivers])),
            "given_gain_db": ("given", given.values),
        },
        coords={"site": np.array(city.site_ids, dtype=object)},
        attrs={"settings": json.dumps(settings, default=np.ndarray.tolist)},
    )


def city_from_dataset(dataset: xr.Dataset, blocks: Iterable[xr.Dataset]) -> City:
    settings = json.loads(dataset.attrs["settings"])
    xyz_m = np.array(dataset["xyz_m"].values, order="C")
    senders, receivers = dataset["given_ends"].values
    given = LinkTable(senders, receivers, dataset["given_gain_db"].values)
    model = PathModel(xyz_m, dataset["height_m"].values, given=given, **settings["path_model"])
    fields: dict[str, Any] = {name: dataset[name].values for name in _STORED_ARRAYS}
    return City(
        **fields,
        **{name: settings[name] for name in _STORED_SCALARS},
        site_ids=tuple(str(site) for site in dataset["site"].values),
        x_m=xyz_m[:, 0].copy(),
        y_m=xyz_m[:, 1].copy(),
        rate=RateModel(**{name: _from_json(value, tuple) for name, value in settings["rate"].items()}),
        prices=Prices(**settings["prices"]),
        rules=Rules(**{name: _from_json(value, np.array) for name, value in settings["rules"].items()}),
        antenna=Antenna(*(_from_json(value, np.array) for value in settings["antenna"])),
        path_model=model,
        path_gain=model.gains(read_rows(blocks, len(xyz_m))),
    )


def _from_json(value: Any, sequence: Any) -> Any:
    return sequence(value) if isinstance(value, list) else value


class _ClearPaths:
    """Notes the paths that are clear and short enough as the traced rows go by."""

    def __init__(self, model: PathModel, max_length_m: float) -> None:
        self.model, self.max_length_m = model, max_length_m
        self.ends: list[Ints] = [np.zeros((2, 0), np.int64)]

    def collect(self, rows: Iterable[tuple[int, Ints]]) -> Iterator[tuple[int, Ints]]:
        n_links = 0
        for site, codes in rows:
            others = site + 1 + np.flatnonzero(codes == 0)
            others = others[self.model.distance_m(site, others) <= self.max_length_m]
            self.ends.append(np.stack([np.full_like(others, site), others]))
            n_links += 2 * len(others)
            if n_links > MOST_CLEAR_LINKS:
                raise InputError(
                    f"links.max_length_m = {self.max_length_m:g} gives more than {MOST_CLEAR_LINKS:,} candidate links. "
                    "Lower it, or add the buildings that stand between the sites."
                )
            yield site, codes
