from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import shapely

from fdflow.core.errors import InputError
from fdflow.engine.record import RecordOf
from fdflow.models.equipment.channels import build_network, on_table, trace_network
from fdflow.models.equipment.files.dataset import city_from_dataset, city_to_dataset
from fdflow.models.equipment.network import ARRAYS, NO_RADIO
from fdflow.models.paper.city.network import trace_city
from fdflow.radio.blocks import count_blocks, geometry_key, trace_block
from fdflow.scenario.links.paths import with_paths
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.encoding import normalise
from tests.builders import SHARED
from tests.files import paths_table
from tests.models.equipment.scenarios import COMPACT, both_ways, catalogue_scenario, offered, with_catalogue
from tests.radio.scenarios import db, make_scenario, table, wall
from tests.scenario.catalogues import CPE, PANEL

PAIR = {"A": (0, 0, 20), "B": (200, 0, 20)}
BOTH = {"dish", "compact"}
AIR = {"propagation.reflections": 2, "propagation.gas": True}


def town(settings=AIR):
    rng = np.random.default_rng(3)
    corners_m = 60.0 * np.column_stack(np.divmod(np.arange(16), 4))
    buildings = [(shapely.box(*corner, *(corner + 35)), rng.uniform(10, 30)) for corner in corners_m]
    places = {f"S{n}": (*(corners_m[n] + 45 + rng.uniform(-5, 5, 2)), rng.uniform(12, 30)) for n in range(11)}
    return make_scenario(places, buildings, settings)


def all_gains(network):
    arcs, radios = np.tile(np.arange(2 * network.n_links), 2), np.repeat([0, 1], 2 * network.n_links)
    return network.interference(arcs, radios, arcs, radios)


@pytest.fixture(scope="module")
def scenario():
    return with_catalogue(town(), {"propagation.rain_mm_per_h": 30})


@pytest.fixture(scope="module")
def blocks(scenario):
    return [normalise(trace_block(scenario, index)) for index in range(count_blocks(scenario))]


@pytest.fixture(scope="module")
def network(scenario, blocks):
    return build_network(scenario, reversed(blocks))


@pytest.mark.parametrize(("band", "radio", "frequency_ghz"), [(0, 1, 60), (1, 0, 5)])
def test_tracing_once_gives_each_band_what_tracing_it_alone_gives(network, band, radio, frequency_ghz):
    kind = network.catalogue.radios[radio]
    antenna = {f"antenna.{key}": getattr(kind, key) for key in ("gain_dbi", "beamwidth_deg", "floor_db")}
    radio_keys = {"radio.frequency_ghz": frequency_ghz, "radio.cancellation_db": kind.cancellation_db}
    city = trace_city(town(AIR | antenna | radio_keys | {"propagation.rain_mm_per_h": 30}))
    assert len(city.paths) > 50
    assert network.media[band].path_gain == pytest.approx(city.path_gain, rel=1e-3, abs=0)
    assert np.array_equal(network.media[band].paths.gain_db, city.paths.gain_db)
    links = network.find_links(city.link_from, city.link_to)
    assert set(links) == set(np.flatnonzero(network.desired_gain[:, radio]))
    assert network.desired_gain[links, radio] == pytest.approx(city.desired_gain[:, 0], rel=1e-9, abs=0)
    arcs, radios, every = 2 * links + (city.link_from > city.link_to), np.full(len(links), radio), np.arange(len(links))
    theirs = city.interference_block(every, every)[..., 0]
    assert np.allclose(network.interference(arcs, radios, arcs, radios), theirs, rtol=1e-3, atol=0)


def test_the_wanted_gain_has_the_rain_and_the_gas_of_its_own_band():
    settings = {"links.max_length_m": 1000, "propagation.gas": True, "propagation.rain_mm_per_h": 30}
    radios = {"long": COMPACT | {"gain_dbi": 46}}
    scenario = catalogue_scenario(PAIR | {"B": (1000, 0, 20)}, (), settings | {"radio.fade_margin_db": 3}, radios)
    losses_db = 128.01 + 14.78 + 16.53 + 2 * 2 + 3  # distance, gas, rain, both wet antennas and the margin
    assert db(trace_network(scenario).desired_gain.item()) == pytest.approx(92 - losses_db, abs=0.02)


# 60 % of the zone is 1.04 m at 5 GHz and 0.30 m at 60 GHz.
@pytest.mark.parametrize(("top_m", "radios"), [(18.9, BOTH), (19.0, {"compact"}), (19.65, {"compact"}), (19.75, None)])
def test_clearance_is_judged_in_each_band(top_m, radios):
    assert offered(trace_network(catalogue_scenario(PAIR, [wall(100, top_m)]))).get("A-B") == radios


def test_a_radio_that_cannot_close_a_link_is_not_offered_and_a_link_without_any_is_dropped():
    # In 200 m of free space the compact radio has an SNR of 26.6 dB, and the dish 61.6 dB; each needs 5.
    def with_margin(margin_db, **fields):
        return offered(trace_network(catalogue_scenario(PAIR, (), {"radio.fade_margin_db": margin_db}, **fields)))

    assert [with_margin(margin_db) for margin_db in (21.5, 21.7, 56.5, 56.7)] == [
        {"A-B": BOTH}, {"A-B": {"dish"}}, {"A-B": {"dish"}}, {}
    ]  # fmt: skip
    assert with_margin(60, wired=table((1, 0, 500))) == {"A-B": set()}


def test_link_tables_decide_which_pairs_have_radios():
    places = PAIR | {"C": (0, 100, 20), "D": (0, 450, 20)}

    def traced(**fields):
        return trace_network(catalogue_scenario(places, [wall(100, 19.5)], **fields))

    assert offered(traced()) == {"A-B": {"compact"}, "A-C": BOTH, "B-C": BOTH}
    assert offered(traced(allowed=both_ways((0, 1, 1), (2, 3, 1)))) == {"A-B": BOTH, "C-D": BOTH}
    wired = traced(forbidden=both_ways((0, 2, 1), (1, 2, 1)), wired=table((2, 0, 70)))
    assert offered(wired) == {"A-B": {"compact"}, "A-C": set()}
    assert wired.wired_mbps.tolist() == [[0, 0], [0, 70]]
    built = traced(built=both_ways((0, 1, 0), (2, 3, 1)), built_radios=np.array([0, 1, 0, 1]))
    assert offered(built) == dict.fromkeys(("A-B", "A-C", "B-C", "C-D"), BOTH)
    assert built.built_radio.tolist() == [0, NO_RADIO, NO_RADIO, 1]
    assert built.is_pinned.tolist() == [False, False, False, True]


def test_a_pinned_link_that_its_radio_cannot_close_is_refused_by_name():
    pinned = {"built": both_ways((0, 1, 1)), "built_radios": np.array([1, 1])}
    with pytest.raises(InputError, match=r"from .A. to .B. is pinned, but its radio .compact. cannot close it"):
        trace_network(catalogue_scenario(PAIR, (), {"radio.fade_margin_db": 30}, **pinned))


def test_site_columns_replace_the_defaults():
    scenario = catalogue_scenario(PAIR | {"C": (0, 90, 20)}, (), {"rules.survive": "link", "rules.survive_share": 0.5})
    columns = {"fibre_cost": np.array([5, 9, np.inf]), "survive_share": np.array([np.nan, 0.2, np.nan])}
    network = trace_network(replace(scenario, sites=replace(scenario.sites, **columns)))
    assert network.fibre_cost.tolist() == [np.inf, 9, np.inf]
    assert (network.survive, network.survive_share.tolist()) == ("link", [0.5, 0.2, 0.5])


def test_the_geometry_key_follows_the_frequencies_alone(scenario):
    def key(settings):
        return geometry_key(with_catalogue(town(), settings))

    assert key({"radios.dish.price": 1, "bands.v.width_mhz": 2160}) == geometry_key(scenario)
    assert key({"bands.v.frequency_ghz": 66}) != geometry_key(scenario) != geometry_key(town())


def test_a_stored_city_comes_back_from_its_blocks(scenario, blocks, network):
    again = city_from_dataset(normalise(city_to_dataset(network)), scenario, blocks)
    assert all(np.array_equal(getattr(again, name), getattr(network, name)) for name in ARRAYS)
    assert np.array_equal(all_gains(again), all_gains(network))


def test_a_cut_keeps_the_gains_among_its_sites(network):
    sites = np.array([1, 2, 5, 6, 9, 10])
    links = np.flatnonzero(np.isin(network.ends, sites).all(axis=1))
    arcs = np.tile(np.isin(np.arange(2 * network.n_links) // 2, links), 2)
    assert len(links) > 3
    assert np.array_equal(all_gains(network.cut(sites, links)), all_gains(network)[np.ix_(arcs, arcs)])


@pytest.fixture(scope="module")
def tabled(scenario, network, tmp_path_factory):
    blank = dict.fromkeys(("site_cluster", "clusters", "convergence", "stage_seconds", "bound_scope"))
    record = RecordOf(scenario=scenario, plan=SimpleNamespace(network=network), **blank)
    file = tmp_path_factory.mktemp("paths") / "paths.csv.gz"
    file.write_bytes(paths_table(record, file.name))
    return with_paths(scenario, str(file))


def test_exported_paths_give_the_same_network_in_every_band(network, tabled):
    for again in (on_table(network, tabled), trace_network(tabled)):
        assert all(medium.is_table for medium in again.media)
        assert np.allclose(again.desired_gain, network.desired_gain, rtol=1e-5, atol=0)
        assert np.allclose(all_gains(again), all_gains(network), rtol=1e-4, atol=0)


def test_a_table_needs_only_the_bands_that_are_used(network, tabled):
    low_alone = replace(tabled, paths=tabled.paths.at_frequency(5))
    with pytest.raises(InputError, match=r"paths.csv.gz: no row has frequency_ghz = 60, which band .v. needs"):
        on_table(network, low_alone, np.array([0, 1]))
    for again in (on_table(network, low_alone, np.array([0, NO_RADIO])), trace_network(low_alone)):
        assert again.desired_gain.any(axis=0).tolist() == [True, False]


SECTORS = {"sectors.panel": PANEL, "clients.cpe": CPE}
NO_DISHES = {"radios.dish": "none", "radios.compact": "none", "bands.v": "none"}


def test_a_sectors_gain_is_that_of_a_dish_in_its_band_without_the_antennas():
    network = trace_network(catalogue_scenario(PAIR, settings=SECTORS | {"radio.fade_margin_db": 4}))
    assert db(network.sector_gain[0, 0]) == pytest.approx(-92.45 - 4, abs=0.01)
    assert db(network.desired_gain[0, 0]) == pytest.approx(db(network.sector_gain[0, 0]) + 2 * 23)


@pytest.mark.parametrize(
    ("changes", "least_db"),
    [
        # The first step needs 5 dB over -95 dBm. At 36 dBm EIRP the way up is the weaker, into the sector's 17 dBi.
        ({}, -90 - 36 - 17),
        ({"bands.sub6.sector_eirp_dbm": 20}, -90 - 20 - 23),
        ({"clients.cpe.noise_figure_db": 16}, -80 - 36 - 23),
        ({"clients.cpe.max_power_dbm": 0}, -90 - 23 - 17),
        ({"clients.cpe.max_power_dbm": 0, "sectors.panel.links_to": ["cpe", "panel"]}, -90 - 36 - 17),
    ],
)
def test_a_pair_is_a_candidate_if_a_sector_closes_it_both_ways_with_some_partner(changes, least_db):
    def n_links(spare_db):
        margin = {"radio.fade_margin_db": -92.45 - least_db - spare_db}
        return trace_network(catalogue_scenario(PAIR, settings=SECTORS | NO_DISHES | changes | margin)).n_links

    assert (n_links(0.1), n_links(-0.1)) == (1, 0)


def test_a_sector_gets_no_pair_that_is_blocked_or_forbidden():
    places = PAIR | {"C": (0, 100, 20), "D": (0, -100, 20)}
    wall_between = (shapely.box(95, -5, 105, 5), 40)
    scenario = catalogue_scenario(places, [wall_between], SECTORS | NO_DISHES, forbidden=both_ways((0, 2, 1)))
    assert list(offered(trace_network(scenario))) == ["A-D", "B-C", "B-D", "C-D"]


def test_a_table_of_paths_gives_the_sectors_their_gains(tabled):
    with_sectors = apply_overrides(tabled, SECTORS)
    network = trace_network(with_sectors)
    weaker = on_table(network, apply_overrides(with_sectors, {"radio.fade_margin_db": 10}))
    assert network.sector_gain.any() and np.allclose(weaker.sector_gain, network.sector_gain / 10, atol=0)
    with pytest.raises(InputError, match="no row has frequency_ghz = 5,"):
        on_table(network, replace(with_sectors, paths=tabled.paths.at_frequency(60)), np.array([2]))


@pytest.mark.shared
def test_a_town_with_only_a_table_of_links_gets_just_those():
    scenario = load_scenario(SHARED / "sectors" / "tuscany" / "semproniano.toml")
    network = trace_network(scenario)
    assert network.sector_gain.all() and not network.wired_mbps.any()
    assert 2 * network.n_links == len(scenario.allowed.senders)
