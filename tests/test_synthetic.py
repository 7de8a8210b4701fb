import numpy as np
import pytest
from scipy.spatial import KDTree

from fdflow.cli.main import main
from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.unserved import reachable_sites
from fdflow.scenario.load import load_scenario
from fdflow.synthetic import generate_city


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_seed_always_gives_the_same_files_and_another_seed_other_ones(tmp_path):
    first, again, other = (
        generate_city(tmp_path / name, 30, seed).parent for name, seed in zip("abc", (1, 1, 2), strict=True)
    )
    assert contents(first) == contents(again)
    assert contents(first)["sites.csv"] != contents(other)["sites.csv"]


@pytest.mark.parametrize(("n_sites", "n_roots"), [(2, 1), (7, 1), (31, 3), (500, 50)])
def test_every_site_has_a_clear_path_to_a_root_and_the_reader_has_no_doubts(tmp_path, n_sites, n_roots):
    scenario = load_scenario(generate_city(tmp_path, n_sites, seed=n_sites))
    city = trace_city(scenario)
    assert (city.n_sites, city.is_root.sum()) == (n_sites, n_roots)
    assert reachable_sites(city).all() and not scenario.warnings


def test_a_city_is_evenly_dense_with_a_root_near_every_site_and_most_paths_blocked(tmp_path):
    city = trace_city(load_scenario(generate_city(tmp_path, 400)))
    xy_m = np.column_stack([city.x_m, city.y_m])
    assert np.histogram2d(*xy_m.T, bins=2)[0] == pytest.approx(np.full((2, 2), 100))
    assert np.ptp(xy_m, axis=0) == pytest.approx([2000, 2000], abs=50)
    assert KDTree(xy_m[city.is_root]).query(xy_m)[0].max() < 350
    assert np.bincount(city.link_from).min() >= 2
    assert np.median(city.path_gain[0, 200:] * np.hypot(*(xy_m[200:] - xy_m[0]).T) ** 2) < 0.5 * (0.06 / 4 / np.pi) ** 2


def test_the_command_repeats_itself_but_replaces_no_other_file(tmp_path, capsys):
    words = ["generate", "--sites", "12", "--out", str(tmp_path)]
    assert main(words) == main(words) == 0
    (tmp_path / "sites.csv").write_text("mine")
    before = contents(tmp_path)
    assert main(words) == 2
    assert "sites.csv: exists" in capsys.readouterr().err and contents(tmp_path) == before


@pytest.mark.parametrize("n_sites", ["1", "-5", "100001"])
def test_an_impossible_size_is_refused(tmp_path, n_sites):
    assert main(["generate", "--sites", n_sites, "--out", str(tmp_path / "city")]) == 2
    assert not list(tmp_path.iterdir())
