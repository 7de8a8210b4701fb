import math
from dataclasses import replace

import numpy as np
import pytest

from fdflow.cli.main import main
from fdflow.core.errors import InputError
from fdflow.models.paper.city.network import trace_city
from fdflow.runs import needs
from fdflow.runs.needs import least_process_gb, likely_seconds, memory_gb, misfit
from fdflow.scenario.overrides import apply_overrides
from fdflow.synthetic import generate_city
from fdflow.workflow.plan_flow import run_plan
from tests.engine.towns import town
from tests.models.equipment.scenarios import with_catalogue
from tests.radio.scenarios import make_scenario, wall


def of_size(n_sites, settings=None):
    side = math.isqrt(n_sites)
    places = {f"S{index}": (100.0 * (index % side), 100.0 * (index // side), 20) for index in range(n_sites)}
    return make_scenario(places, [wall(50, 10)], settings)


def test_what_a_process_is_certain_to_hold_is_the_citys_gains():
    scenario = town({"propagation.reflections": 0})
    assert least_process_gb(scenario) == pytest.approx(trace_city(scenario).path_gain.nbytes / 1e9)


def test_the_remedy_for_too_little_memory_is_one_that_fits():
    city = of_size(1500, {"propagation.reflections": 0})
    assert "so 0.1 GB" in misfit(city, 8, 0.05)
    assert "in parts" in misfit(city, 8, 0.05)
    assert misfit(city, 2, 0.05) is None
    assert "--workers 3" in misfit(city, 300, 2.4)


def test_a_catalogue_has_a_near_field_at_each_of_its_frequencies():
    city = of_size(30_000)
    with_two_bands = replace(city, catalogue=with_catalogue(town(), {}).catalogue)
    assert least_process_gb(with_two_bands) == 2 * least_process_gb(city) < 0.3


def test_a_near_field_grows_with_the_sites_and_not_with_the_workers():
    scenario = town({"propagation.reflections": 0, "propagation.near_field_m": 400})
    n_pairs = np.count_nonzero(trace_city(scenario, 400.0).path_gain[np.ix_(range(70), range(70))]) / 2
    assert least_process_gb(scenario) == pytest.approx(4 * n_pairs / 1e9)
    assert least_process_gb(of_size(100_000)) == pytest.approx(5 * least_process_gb(of_size(20_000)), rel=0.1)
    assert misfit(of_size(100_000), 64, 4) is None
    assert "Lower propagation.near_field_m" in misfit(of_size(100_000, {"propagation.near_field_m": 50_000}), 2, 24)


def test_a_large_city_on_open_ground_is_refused_for_its_reflections():
    city = replace(of_size(15_000, {"propagation.reflections": 2}), buildings=None)
    assert "Give input.buildings" in misfit(city, 2, 2)
    assert misfit(apply_overrides(city, {"propagation.reflections": 0}), 2, 2) is None


def test_more_workers_shorten_a_large_city_but_not_a_town():
    assert likely_seconds(of_size(40_000), 16) < likely_seconds(of_size(40_000), 2) / 2
    assert likely_seconds(of_size(12), 16) == likely_seconds(of_size(12), 2)


def test_a_containers_limit_counts_if_it_has_one(tmp_path, monkeypatch):
    monkeypatch.setattr(needs, "_CONTAINER_LIMITS", [tmp_path / "absent", tmp_path / "limit"])
    (tmp_path / "limit").write_text("max\n")
    assert memory_gb() > 0.5
    (tmp_path / "limit").write_text("500000000\n")
    assert memory_gb() == 0.5


@pytest.fixture
def too_large(tmp_path, monkeypatch):
    """A town in a container that has room for its gains only once."""
    monkeypatch.setattr(needs, "_CONTAINER_LIMITS", [tmp_path / "limit"])
    (tmp_path / "limit").write_text("600")
    return str(generate_city(tmp_path / "town", 12))


def test_check_projects_the_needs_and_warns_of_a_machine_that_is_too_small(too_large, capsys):
    assert main(["check", too_large]) == 0
    printed = capsys.readouterr().out
    assert "roughly 0.5 GB in each process, and 1 min (a projection)" in printed
    assert "too small even for one worker" in printed


@pytest.mark.system
def test_a_run_that_cannot_fit_is_refused_before_anything_is_written(too_large, tmp_path):
    with pytest.raises(InputError, match=r"scenario.toml: cannot be planned here.*in parts"):
        run_plan(too_large, tmp_path / "run", workers=1)
    assert not (tmp_path / "run").exists()
