"""A remedy is applied as its words say, and the city is traced again."""

import re
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import shapely

from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.remedies import with_remedies
from fdflow.models.paper.unserved import explain_unserved, reachable_sites
from fdflow.physics.obstacles import Surface
from fdflow.physics.rates import RateModel
from fdflow.scenario.findings import Findings
from fdflow.scenario.overrides import apply_overrides
from fdflow.scenario.sites.siting import moved_on_roofs
from tests.radio.scenarios import make_scenario, table, wall

DIRECT = {"propagation.reflections": 0}


def random_town(seed):
    """Wide roofs of very different heights with short masts near their middle; some have hills or a hop limit."""
    rng = np.random.default_rng(seed)
    centres_m = 90.0 * np.column_stack(np.divmod(rng.choice(81, 45, replace=False), 9))
    sizes_m, tops_m = rng.uniform(10, 40, (45, 2)), rng.uniform(8, 50, 45)
    buildings = [
        (shapely.box(*(centre - size), *(centre + size)), top_m)
        for centre, size, top_m in zip(centres_m, sizes_m, tops_m, strict=True)
    ]
    places = {f"S{n}": (*(centres_m[n] + rng.uniform(-8, 8, 2)), tops_m[n] + rng.uniform(1, 3)) for n in range(12)}
    settings = DIRECT | {"links.max_length_m": rng.choice([150, 300]), "rules.max_hops": [None, 3, None][seed % 3]}
    hills = Surface(rng.uniform(0, 8, (30, 30)).astype(np.float32), -80.0, -80.0, 30.0) if seed % 4 == 0 else None
    return make_scenario(places, buildings, settings, surface=hills)


def reasons_of(scenario):
    city = trace_city(scenario)
    return with_remedies(scenario, city, explain_unserved(city, reachable_sites(city)))


def has_path(scenario, name):
    return reachable_sites(trace_city(scenario))[scenario.sites.ids.index(name)]


def with_site(scenario, name, **values):
    columns = {column: getattr(scenario.sites, column).copy() for column in values}
    for column, value in values.items():
        columns[column][scenario.sites.ids.index(name)] = value
    return replace(scenario, sites=replace(scenario.sites, **columns))


def followed(scenario, remedy, short_by_m=0.0):
    for name, height_m in re.findall(r"mast at (\w+) by [\d.]+ m \(to height_m ([\d.]+)\)", remedy):
        scenario = with_site(scenario, name, height_m=float(height_m) - short_by_m)
    limits = re.findall(r"(links.max_length_m|rules.max_hops) to (\d+)", remedy)
    return apply_overrides(scenario, {key: int(value) for key, value in limits})


def moved_as_offered(scenario, remedy):
    if offer := re.search(r"antenna of (\w+) .* lat ([-\d.]+), lon (-?\d+\.\d+)", remedy):
        x_m, y_m = pyproj.Transformer.from_crs(4326, scenario.crs).transform(float(offer[2]), float(offer[3]))
        return with_site(scenario, offer[1], x_m=x_m, y_m=y_m)
    return None


@pytest.mark.parametrize("seed", range(12))
def test_each_remedy_gives_its_site_a_path(seed):
    town = random_town(seed)
    reasons = reasons_of(town)
    assert reasons
    for name, unserved in reasons.items():
        assert has_path(followed(town, unserved.remedy), name), unserved
        if moved := moved_as_offered(town, unserved.remedy):
            assert has_path(moved, name), unserved


def test_a_lower_mast_would_not_do():
    town = make_scenario({"R": (0, 0, 10), "A": (200, 0, 10)}, [wall(150, 14)], DIRECT)
    remedy = reasons_of(town)["A"].remedy
    assert remedy.startswith("Raise the mast at A by")
    assert has_path(followed(town, remedy), "A")
    assert not has_path(followed(town, remedy, short_by_m=0.1), "A")


def test_a_remedy_keeps_to_the_link_tables():
    places = {"R": (0, 0, 10), "A": (250, 0, 10), "B": (0, 310, 10)}
    forbidding = make_scenario(places, settings=DIRECT, forbidden=table((0, 2, 1), (2, 0, 1)))
    assert reasons_of(forbidding)["B"].remedy == "Raise links.max_length_m to 399. That opens a link from A to B."
    allowing = make_scenario(places, settings=DIRECT, allowed=table((0, 1, 1), (1, 0, 1)))
    assert re.match("Add [RA],B to input.allowed_links", reasons_of(allowing)["B"].remedy)


def test_no_mast_is_advised_for_a_link_that_is_too_weak():
    steps = RateModel(mcs_sinr_db=(90.0,), mcs_bit_per_hz=(1.0,))
    town = make_scenario({"R": (0, 0, 10), "A": (200, 0, 10)}, settings=DIRECT, rate=steps)
    assert reasons_of(town)["A"].remedy.startswith("No mast of up to 300 m")


def test_moving_on_roofs_gains_paths_and_loses_none():
    gained = 0
    for seed in range(6):
        town = random_town(seed)
        moved = moved_on_roofs(town, Findings())
        before, after = (reachable_sites(trace_city(scenario)) for scenario in (town, moved))
        assert after[before].all()
        assert shapely.contains_xy(town.buildings.outlines()[:12], moved.sites.x_m, moved.sites.y_m).all()
        gained += (after & ~before).sum()
    assert gained > 0
