import math

import numpy as np
import pytest
import shapely

import fdflow
from fdflow.core.errors import InputError
from fdflow.scenario.catalogue.link_budget import reach_m
from fdflow.scenario.dataset import scenario_fingerprint, scenario_from_dataset, scenario_to_dataset
from fdflow.scenario.findings import Findings
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import apply_overrides
from fdflow.scenario.products import Band, Radio
from fdflow.scenario.settings.applicability import CATALOGUE_KEYS, PAPER_KEYS
from fdflow.scenario.settings.keys import KEYS
from fdflow.scenario.settings.presets import PAPER_PHYSICS
from fdflow.scenario.settings.validation import validate_settings
from fdflow.store.run_store import RunStore
from tests.builders import SHARED, needs_shared
from tests.scenario.catalogues import DISH, ONE_RADIO, SUB6, TWO_RADIOS, one_radio, sites_with, table
from tests.scenario.files import LAT, LON, geojson, kml, placemark, warning

CUT = "4\n0 0\n90 18.5\n180 30\n270 9\n"
PATTERN = f"NAME dish\nFREQUENCY 5200\nGAIN 9 dBi\nHORIZONTAL {CUT}VERTICAL {CUT}"
NO_ANTENNA = dict.fromkeys(["gain_dbi", "beamwidth_deg", "floor_db"])
DOCUMENT = {"input": {"sites": "sites.csv"}, "bands": {"sub6": SUB6}, "radios": {"dish": DISH}}


def refusal(document, overrides):
    findings = Findings()
    validate_settings(document, overrides, "city.toml", findings)
    with pytest.raises(InputError) as caught:
        findings.raise_faults()
    return str(caught.value)


def test_bands_and_radios_are_read_in_the_files_order(project):
    e_band = table("bands", "e-band", {"frequency_ghz": 80, "width_mhz": 4000, "duplexing": "FDD"})
    catalogue = project.load(**e_band, **TWO_RADIOS).catalogue
    assert catalogue.bands == (Band("e-band", 80, 4000, "fdd"), Band("sub6", 5, 80, "tdd", max_eirp_dbm=36))
    plain = {key: value for key, value in DISH.items() if key != "mcs"} | {"band": 1, "channel_mhz": (20, 40)}
    plain["side_lobes"] = True
    assert catalogue.radios[0] == Radio(name="dish", mcs_sinr_db=(5, 11, 23), mcs_bit_per_hz=(1, 3, 8), **plain)
    assert (catalogue.radios[1].name, catalogue.radios[1].full_duplex) == ("full-duplex", True)
    assert project.load().catalogue is None


@pytest.mark.system
@needs_shared
@pytest.mark.parametrize("name", ["munich-mixed", "munich-sub6", "munich-survive", "new-york-survive", "tokyo-survive"])
def test_the_benchmarks_load_without_a_doubt(name):
    scenario = load_scenario(SHARED / "equipment" / f"{name}.toml")
    assert scenario.catalogue.radios[0].price == 400
    close_pairs = [one.count for one in scenario.warnings if "close sites on two buildings" in one.message]
    assert (close_pairs, len(scenario.warnings)) == (([9], 1) if name == "new-york-survive" else ([], 0))


@pytest.mark.parametrize(
    ("overrides", "phrase"),
    [
        ({"radios.dish.band": "sub7"}, "radios.dish.band names the unknown band 'sub7': write 'sub6'"),
        ({"radios.dish.mcs": [[5, 1], [4, 2]]}, "out of order: step 2, [4, 2], follows [5, 1]"),
        ({"radios.dish.mcs": [[5, 2], [8, 2]]}, "out of order: step 2"),
        ({"radios.dish.mcs": [[5, 400]]}, "which is Mbit/s divided by MHz"),
        ({"radios.dish.mcs": [5, 1]}, "list steps of [sinr_db, bit_per_hz]"),
        ({"radios.dish.mcs": "none"}, "radios.dish: it has no rates"),
        ({"radios.dish.floor_db": "none"}, "radios.dish: its antenna lacks floor_db"),
        ({"radios.dish.channel_mhz": []}, "list the widths in MHz"),
        ({"radios.dish.price": -1}, "--set: radios.dish.price cannot be '-1'"),
        ({"radios.dish.prize": 1}, "unknown key 'radios.dish.prize': did you mean price?"),
        ({"radio.dish.price": 1}, "did you mean radios.dish.price?"),
        ({"radios.dsh.price": 1}, "or name one of the radios that there are: dish"),
        ({"radios.price": 1}, "each of the radios has a table [radios.NAME]"),
        ({"radios.<b>.price": 1}, "'<b>' cannot name one of the radios"),
        ({"radios.dish": "none"}, "bands.sub6 has no use without radios or sectors"),
        ({"bands.new": {"frequency_ghz": 5}}, "bands.new lacks duplexing"),
        ({"bands.sub6.frequency_ghz": 200, "propagation.gas": True}, "change bands.sub6.frequency_ghz"),
        ({"rules.survive": "node"}, "it should be 'link' or 'site'"),
        ({"rules.survive_share": 50}, "rules.survive_share cannot be '50'"),
    ],
)
def test_a_fault_in_the_catalogue_is_named(overrides, phrase):
    assert phrase in refusal(DOCUMENT, overrides)


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"channel_mhz": [100, 160]}, "even 100 MHz does not fit in bands.sub6.width_mhz = 80"),
        ({"min_power_dbm": 3.2, "max_power_dbm": 3.9}, "no whole number of dBm"),
        ({"min_power_dbm": 13.1}, "14 dBm into 23 dBi, is over bands.sub6.max_eirp_dbm = 36"),
        ({"mcs_table": "absent.csv"}, "no such file"),
    ],
)
def test_a_radio_that_cannot_be_set_up_is_refused(project, changes, phrase):
    assert phrase in project.refusal(**one_radio(**changes))


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        (one_radio(channel_mhz=[40, 160]), "160 MHz does not fit"),
        (one_radio(max_power_dbm=-90, min_power_dbm=-90), "radios.dish can close no link"),
        (one_radio(full_duplex=True, cancellation_db=30), "can run no link in full duplex"),
        (one_radio(mcs=[[1, 5], [2, 8]]), "over Shannon's limit"),
        (one_radio(gain_dbi=35), "radios.dish.gain_dbi = 35 cannot be"),
        (one_radio(pattern=PATTERN), "radios.dish.pattern counts, and not its gain_dbi"),
        (ONE_RADIO | table("bands", "spare", SUB6 | {"frequency_ghz": 6}), "bands.spare is the band of no radio"),
        (
            ONE_RADIO | {"bands__sub6__frequency_ghz": 60, "propagation__gas": False},
            "propagation.gas is off, but at 60 GHz",
        ),
        (ONE_RADIO | {"rules__survive_share": 0.5}, "not used without rules.survive"),
        (ONE_RADIO | {"rules__survive": "site"}, "the only root may fail"),
    ],
)
def test_what_will_not_work_as_meant_is_doubted(project, keys, phrase):
    assert warning(project.load(**keys), phrase)


def test_reach_is_that_of_a_link_budget_worked_by_hand(project):
    # 13 dBm + 2 × 23 dBi − 40 dB of margin − (−94.99 dBm + 5 dB) leaves 108.99 dB; 1 km at 5 GHz takes 106.43.
    scenario = load_scenario(project.write(**ONE_RADIO), PAPER_PHYSICS | {"radio.fade_margin_db": 40})
    reach = reach_m(scenario, scenario.catalogue, scenario.catalogue.radios[0])
    assert reach == pytest.approx(1000 * 10 ** (2.56 / 20), rel=0.006)


def test_every_key_of_the_papers_radio_is_refused_by_name_even_at_its_default():
    of_the_paper = {key for key in KEYS if key.split(".")[0] in ("radio", "antenna", "access")}
    assert of_the_paper - PAPER_KEYS.keys() == {"radio.fade_margin_db"}
    for key in PAPER_KEYS:
        value = KEYS[key].examples[0] if KEYS[key].default is None else KEYS[key].default
        assert refusal(DOCUMENT, {key: value}).startswith(f"--set: {key} has no meaning with a catalogue")
    assert "city.toml: cost.link has no meaning" in refusal(DOCUMENT | {"cost": {"link": 5}}, {})


def test_the_papers_model_refuses_a_catalogues_keys_and_doubts_its_columns(project):
    for key, value in zip(
        CATALOGUE_KEYS, ["signals.csv", "ids.csv", "link", 0.5, 500, 0, 0, 0, "EUR", True], strict=True
    ):
        assert f"{key} needs a catalogue" in refusal({"input": {"sites": "sites.csv"}}, {key: value})
    plain = project.load(rules__survive="none")
    scenario = project.load(sites=sites_with("Fibre cost (EUR)", "", 5000, "soon"))
    assert warning(scenario, "'Fibre cost (EUR)' is not used without a catalogue")
    assert scenario.sites.fibre_cost is None and scenario_fingerprint(scenario) == scenario_fingerprint(plain)


def test_a_radios_pattern_and_steps_come_from_files_that_are_hashed(project):
    keys = one_radio(**NO_ANTENNA, mcs=None, pattern=PATTERN, mcs_table="SINR (dB);bit/s/Hz\n11;3\n5;1,5\n")
    scenario = project.load(**keys)
    (radio,) = scenario.catalogue.radios
    assert (radio.gain_dbi, radio.horizontal_db[90], len(radio.vertical_db)) == (9, 18.5, 360)
    assert (radio.mcs_sinr_db, radio.mcs_bit_per_hz) == ((5, 11), (1.5, 3))
    assert scenario.input_hashes.keys() == {"input.sites", "radios.dish.pattern", "radios.dish.mcs_table"}
    assert apply_overrides(scenario, {"radios.dish.price": 1}).catalogue.radios[0].horizontal_db == radio.horizontal_db
    with pytest.raises(InputError, match=r"radios\.dish\.pattern cannot change"):
        apply_overrides(scenario, {"radios.dish.pattern": "other.msi"})


def test_a_table_of_levels_and_mbps_is_for_the_narrowest_channel_and_follows_overrides(project):
    scenario = project.load(**one_radio(mcs=None, mcs_table="sensitivity_dbm,mbps\n-85,40\n"))
    assert warning(scenario, "taken to be for 20 MHz")
    wider = apply_overrides(scenario, {"radios.dish.channel_mhz": 40})
    steps = [
        (radio.mcs_sinr_db[0], radio.mcs_bit_per_hz[0]) for radio in scenario.catalogue.radios + wider.catalogue.radios
    ]
    assert np.allclose(steps, [(9.99, 2), (6.98, 1)], atol=0.005)
    assert not any("taken to be" in notice.message for notice in wider.warnings)


def test_site_columns_are_read_as_people_type_them(project):
    columns = "Fiber cost (EUR),site_cost,Survive share"
    sites = project.load(**ONE_RADIO, sites=sites_with(columns, ",,", '"€5,000.50",0,50 %', "no,120 EUR,0.25")).sites
    assert sites.fibre_cost.tolist() == [math.inf, 5000.5, math.inf]
    assert sites.site_cost.tolist() == [0, 0, 120]
    assert np.array_equal(sites.survive_share, [np.nan, 0.5, 0.25], equal_nan=True)
    assert project.load(**ONE_RADIO, sites=sites_with("survive_share (%)", 1, 50, "")).sites.survive_share[0] == 0.01
    assert project.load(**ONE_RADIO).sites.fibre_cost is None


@pytest.mark.parametrize(
    ("header", "cells", "phrase"),
    [
        ("fibre_cost", ("", "€12.500", 900), "three decimals"),
        ("Fibre cost (kEUR)", ("", 12, 9), "not as thousands"),
        ("survive_share (%)", ("", 0.5, 1), "no share is above 1 %"),
    ],
)
def test_a_site_column_that_may_be_in_another_unit_gets_a_warning(project, header, cells, phrase):
    columns = f'{{ "{header}" = "fibre_cost" }}' if "kEUR" in header else "{}"
    path = project.write(**ONE_RADIO, sites=sites_with(header, *cells))
    path.write_text(f"columns.sites = {columns}\n{path.read_text()}")
    assert warning(load_scenario(path), phrase)


def test_a_table_of_steps_may_have_units_in_its_cells_and_a_bad_cell_is_named_once(project):
    scenario = project.load(**one_radio(mcs=None, mcs_table="snr,efficiency\n5 dB,1.5 bit/s/Hz\n11 dB,3 bps/Hz\n"))
    assert scenario.catalogue.radios[0].mcs_bit_per_hz == (1.5, 3)
    refused = project.refusal(**one_radio(mcs=None, mcs_table="sinr_db,bit_per_hz\n#REF!,1\n11,3\n"))
    assert refused.count("row 2") == 1


def test_site_columns_come_from_maps_too(project):
    points = geojson(shapely.points(LON, LAT), [{"id": name, "fibre_cost": cost} for name, cost in ("A7", "B8", "C9")])
    marks = kml(
        "".join(placemark(site, extra=f"<description>fibre cost: {7 + site}</description>") for site in range(3))
    )
    for sites in (points, marks):
        assert project.load(**ONE_RADIO, sites=sites).sites.fibre_cost.tolist() == [7, 8, 9]


@pytest.mark.parametrize(
    ("sites", "phrase"),
    [
        (sites_with("fibre_cost", "", -5, ""), "where it is negative"),
        (sites_with("survive_share", "", 50, ""), "is not from 0 to 1"),
        (sites_with("fibre_cost,site_cost", ",", "$5,", ",€5"), "several currencies"),
        (sites_with("fibre_cost", "", "", "", root="site"), "give a fibre_cost to each site"),
    ],
)
def test_a_fault_in_a_site_column_is_named(project, sites, phrase):
    assert phrase in project.refusal(**ONE_RADIO, sites=sites)


def test_a_town_needs_no_root_if_fibre_is_on_offer(project):
    scenario = project.load(**ONE_RADIO, sites=sites_with("fibre_cost", "", 0, "", root="site"))
    assert scenario.sites.may_be_root.tolist() == [False, True, False] and warning(scenario, "no site is a root")


@pytest.mark.parametrize(("most", "links"), [("", {"A-B", "A-C"}), (1, {"A-B", "B-C"}), (0, set())])
def test_a_sites_max_radios_replaces_the_rule(project, most, links):
    """A-C is built, and so free, but the root may have no room for it beside the pinned A-B."""
    built = f"from,to,pinned\nA,B,{'no' if most == 0 else 'yes'}\nA,C,no\n"
    keys = {"built_links": built, "open_ground": True, "rules__max_neighbours": 2, "demand__downlink_mbps": 20}
    plan = fdflow.plan(
        project.load(**ONE_RADIO, sites=sites_with("Max radios", most, "", 5), demand__uplink_mbps=5, **keys)
    )
    assert plan.network.rules.max_neighbours.tolist() == [2 if most == "" else most, 2, 5]
    assert {plan.network.link_name(link) for link in plan.design.links} == links


@pytest.mark.parametrize(("cell", "phrase"), [(2.5, "is no whole number"), (-1, "is negative")])
def test_a_sites_max_radios_must_be_a_count(project, cell, phrase):
    assert f"'max_radios' where it {phrase}" in project.refusal(**ONE_RADIO, sites=sites_with("max_radios", 1, cell, 1))


def test_merged_nodes_take_the_cheapest_fibre_the_dearest_roof_and_the_strictest_share(project):
    rows = sites_with("fibre_cost,site_cost,survive_share", ",,", "900,10,0.5", ",,0.2")
    rows += "B2,48.138,11.576,20,site,700,30,\nC2,48.139,11.574,20,site,,5,0.1\n"
    scenario = project.load(**ONE_RADIO, sites=rows, merge_within_m=5, rules__survive="link", rules__survive_share=0.3)
    sites = scenario.sites
    assert (sites.fibre_cost.tolist(), sites.site_cost.tolist()) == ([math.inf, 700, math.inf], [0, 30, 5])
    assert np.array_equal(sites.survive_share, [np.nan, 0.5, 0.2], equal_nan=True)
    stricter = apply_overrides(scenario, {"rules.survive_share": 0.8})
    assert np.array_equal(stricter.sites.survive_share, [np.nan, np.nan, 0.2], equal_nan=True)
    assert apply_overrides(stricter, {"rules.survive_share": 0.3}).sites.survive_share[1] == 0.5


@pytest.mark.parametrize(
    "overrides",
    [
        {"radios.dish.price": 500},
        {"radios.full-duplex.price": 0},
        {"radios.full-duplex": "none"},
        {"bands.sub6.width_mhz": 30},
        {"bands.sub6.max_eirp_dbm": "none"},
        {"rules.survive": "none"},
        {"rules.survive_share": 0.25},
        {"cost.currency": "none"},
    ],
)
def test_a_stored_scenario_takes_an_override_as_its_file_does_and_the_fingerprint_tells(project, overrides):
    keys = {"rules__survive": "link", "cost__currency": "EUR", "radios__dish__cancellation_db": "inf"}
    keys["links__max_length_m"] = 500  # a stored scenario keeps the one that it came to
    path = project.write(
        **TWO_RADIOS | keys, sites=sites_with("fibre_cost", "", 9, ""), built_links="a,b,radio\nA,B,dish\n"
    )
    scenario, store = load_scenario(path), RunStore.in_memory()
    store.commit("scenario", scenario_to_dataset(scenario))
    stored = scenario_from_dataset(store.read("scenario"))
    assert (stored.settings, stored.catalogue) == (scenario.settings, scenario.catalogue)
    changed, loaded = apply_overrides(stored, overrides), load_scenario(path, overrides)
    assert (changed.catalogue, set(changed.warnings)) == (loaded.catalogue, set(loaded.warnings))
    prints = list(map(scenario_fingerprint, (scenario, stored, changed, loaded)))
    assert prints[0] == prints[1] != prints[2] == prints[3]


def test_the_fingerprint_counts_site_columns_and_built_radios(project):
    variants = [
        {"sites": sites_with(column, "", value, ""), "built_links": f"from,to,radio\nA,B,{radio}\n"}
        for column in ("fibre_cost", "site_cost", "survive_share")
        for value, radio in ((1, "dish"), (0.5, "dish"), (1, "full-duplex"))
    ]
    assert len({scenario_fingerprint(project.load(**TWO_RADIOS, **keys)) for keys in variants}) == 9


def test_overrides_on_a_loaded_scenario_are_refused_as_in_a_file(project):
    scenario = project.load(**ONE_RADIO)
    for overrides, phrase in (
        ({"cost.link": 5}, "cost.link has no meaning"),
        ({"bands.sub6.width_mhz": 10}, "does not fit"),
        ({"radios.dish": "none", "bands.sub6": "none"}, "a catalogue cannot come or go"),
    ):
        with pytest.raises(InputError, match=phrase):
            apply_overrides(scenario, overrides)
