import json

import numpy as np
import pytest

from fdflow.core.errors import InputError
from fdflow.engine.options import PlanOptions
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.files.dataset import network_from_dataset, network_to_dataset
from fdflow.models.equipment.files.plan_file import read_design
from fdflow.models.equipment.measured import built_levels
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.radio.candidates import choose_candidates
from fdflow.runs.export import write_export
from fdflow.runs.in_process import plan_here
from fdflow.scenario.dataset import scenario_fingerprint
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.encoding import normalise
from tests.models.equipment.scenarios import offered
from tests.scenario.catalogues import DISH, ONE_SECTOR, TWO_RADIOS, table
from tests.scenario.files import warning
from tests.scenario.test_money import stored

# From A, B lies at a bearing of 0° and C at 34°, D at 180°. E lies behind B.
SITES = """id,lat,lon,height_m,role
A,48.137,11.575,20,root
B,48.139,11.575,20,site
C,48.139,11.577,20,site
D,48.135,11.575,20,site
E,48.141,11.575,20,site
"""
PAIRED = {"frequency_ghz": 11, "duplexing": "fdd", "width_mhz": 80, "duplex_spacing_mhz": 490}
KEYS = (
    TWO_RADIOS
    | ONE_SECTOR
    | table("bands", "paired", PAIRED)
    | table("radios", "licensed", DISH | {"band": "paired", "channel_mhz": [40], "part_number": "L-11"})
    | {"sites": SITES, "open_ground": True, "propagation__reflections": 0}
    | {"bands__sub6__frequency_ghz": 5.21}  # its 20 MHz channels are centred on 5180, 5200, 5220 and 5240
)
CELL = [
    ("A>B", "panel", 0, 10, -2, 5200, 20, 0, 3),
    ("B>A", "cpe", 1, 0, 0, 5200, 20, 1, None),
    ("A>C", "panel", 0, 10, -2, 5200, 20, 0, 3),
    ("C>A", "cpe", 2, 0, 0, 5200, 20, 1, None),
]


def ends(scenario):
    """Each end's arc, product, unit, aim, channel, phase and power."""
    units, ids = scenario.built_units, scenario.sites.ids
    return [
        (
            f"{ids[int(site)]}>{ids[far]}",
            scenario.catalogue.products[int(product)].name,
            *(None if np.isnan(value) else value for value in settings),
        )
        for (site, product, *settings, _), far in zip(
            units.as_table().reshape(2 * len(units), -1).tolist(), units.site[:, ::-1].ravel(), strict=True
        )
    ]


def plan_of_cell(**fields):
    common = {"channel_mhz": 20, "channel": 1}
    rows = [
        common | {"from": "A", "to": to, "radio": "panel", "sector": "A/1", "phase": 0, "power_dbm": 3} for to in "BC"
    ]
    rows += [common | {"from": site, "to": "A", "radio": "cpe", "phase": 1} for site in "BC"]
    sectors = [{"id": "A/1", "site": "A", "azimuth_deg": 10, "tilt_deg": -2}]
    return json.dumps({"new_roots": [], "sectors": sectors, "links": rows, **fields}).encode()


@pytest.mark.parametrize(
    "links",
    [
        "from,to,radio,sector,azimuth_deg,tilt_deg,centre_mhz,channel_mhz,phase,power_dbm\n"
        "A,B,panel,N,10,-2,5200,20,0,3\nB,A,cpe,,180,0,5200,20,1,\nC,A,cpe,N,,,,,,\nA,C,panel,N,,,,,,\n",
        "Site A,Site B,Model,Sector,Azimuth,Downtilt,Frequency (GHz),TX power (dBm),Phase\n"
        'A,B,Panel,N,10°,2,"5,2",3 dBm,0\nA,C,Panel,N,10°,2,5.2,3,0\n',
        "from,to,radio,sector,Sector azimuth,Sector tilt,Channel,Width,AP power,phase\n"
        "B,A,cpe,N,10,-2,40,HT20,3,1\nC,A,cpe,N,10,-2,1,20 MHz,auto,\n",
        "from,to,radio,azimuth,tilt,Channel (MHz),to_power,to_phase\nB,A,panel,10,-2,5200,3,0\nC,A,panel,10,-2,,,\n",
        plan_of_cell(),
    ],
)
def test_one_sector_with_its_clients_is_read_from_tables_of_many_shapes(project, links):
    assert ends(project.load(**KEYS, built_links=links)) == CELL


def test_a_table_of_sectors_beside_the_links_fills_in_and_a_links_bearing_is_no_aim(project):
    (folder := project.folder / "export").mkdir()
    (folder / "links.csv").write_text("from,to,radio,sector,azimuth_deg\nA,B,panel,N,0\nA,C,panel,N,33.8\n")
    alone = project.load(**KEYS, built_links="export")
    assert ends(alone)[0] == ("A>B", "panel", 0, 17, 0, None, None, None, None)
    assert "'N' at 'A': 17°" in warning(alone, "without a stated azimuth").message
    (folder / "sectors.csv").write_text("id,site,azimuth_deg,tilt_deg,centre_mhz,phase,power_dbm\nN,A,10,-2,5200,0,3\n")
    beside = project.load(**KEYS, built_links="export/links.csv")
    assert ends(beside) == CELL and beside.input_hashes != alone.input_hashes


def test_links_that_name_no_sector_share_one_as_far_as_its_width_and_their_channels_allow(project):
    def units(*frequencies):
        rows = "".join(f"A,{site},panel,{mhz}\n" for site, mhz in zip("BCD", frequencies, strict=True))
        return [end[2:4] for end in ends(project.load(**KEYS, built_links=f"from,to,radio,frequency\n{rows}"))[::2]]

    assert units("", 5180, "") == [(0, 17), (0, 17), (3, 180)]
    assert units(5200, 5180, "") == [(0, 0), (2, 34), (4, 180)]


def test_sectors_that_link_to_each_other_pass_on_their_channel_and_phase(project):
    links = (
        "from,to,radio,from_sector,to_sector,from_sector_azimuth,to_sector_azimuth,frequency,phase,Power\n"
        "A,B,panel,1,1,5,170,5200,1,solar\nA,C,panel,1,,,,,,\nB,D,panel,1,,,,,,mains\n"
    )
    scenario = project.load(**KEYS | {"sectors__panel__links_to": ["cpe", "panel"]}, built_links=links)
    assert [(*end[:4], end[5], end[7]) for end in ends(scenario)] == [
        ("A>B", "panel", 0, 5, 5200, 1), ("B>A", "panel", 1, 170, 5200, 0),
        ("A>C", "panel", 0, 5, 5200, 1), ("C>A", "cpe", 2, 0, 5200, 0),
        ("B>D", "panel", 1, 170, 5200, 0), ("D>B", "cpe", 3, 0, 5200, 1),
    ]  # fmt: skip
    assert warning(scenario, "'Power' holds no numbers")


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("dish,5190,,,7", [(5190, 40, None, 7), (5190, 40, None, 7)]),
        ("dish,5 GHz,,1,", [(None, None, 1, None), (None, None, 0, None)]),
        ("full-duplex,5.18,,both,2.4", [(5180, 20, -1, 2), (5180, 20, -1, 2)]),
        ("l 11,11430,,,", [(10940, 40, 1, None), (10940, 40, 0, None)]),
        ("licensed,10940,,1,", [(10940, 40, 1, None), (10940, 40, 0, None)]),
    ],
)
def test_one_row_sets_both_dishes(project, row, expected):
    scenario = project.load(**KEYS, built_links=f"from,to,radio,frequency,width,phase,power\nA,B,{row}\n")
    assert [end[5:] for end in ends(scenario)] == expected


@pytest.mark.parametrize(
    ("rows", "phrases"),
    [
        ("A,B,laser,,,,,", ["not in the catalogue", "row 2: 'laser'", "Write one of 'dish'"]),
        ("A,B,dish,,5800,,,", ["outside its band 'sub6', which has 5170 to 5250", "row 2: 5800 MHz", "Correct"]),
        ("A,B,dish,,6 GHz,,,", ["outside its band"]),
        ("A,B,dish,,5185,20,,", ["not the centre of a channel", "row 2: 5185 MHz; the nearest are 20 MHz at 5180"]),
        ("A,B,dish,,5180,80,,", ["Write 20 or 40 MHz", "row 2: 80"]),
        ("A,B,dish,,5180,,,\nB,A,dish,,5200,,,", ["different channels", "row 2 has", "row 3 has"]),
        ("A,B,dish,,,,0,\nB,A,dish,,,,0,", ["must send in turn"]),
        ("A,B,dish,,,,both,", ["cannot send in both phases"]),
        ("A,B,dish,,,,2,", ["is not 0, 1", "unused", "row 2: '2'"]),
        ("A,B,licensed,,11430,,0,", ["two settings for its phase", "the frequency in row 2 has 1"]),
        ("A,B,panel,N,5180,,,\nA,C,panel,N,5200,,,", ["one sector has two settings for its channel", "row 3 has"]),
        ("A,B,panel,N,,20,,\nA,C,panel,N,,40,,", ["two settings for its width"]),
        ("A,B,panel,N,,,,3\nA,C,panel,N,,,,4", ["its power", "'N' at 'A': row 2 has 3, but row 3 has 4"]),
        ("A,B,panel,N,,,0,\nC,A,cpe,N,,,0,", ["must send in turn"]),
    ],
)
def test_a_setting_that_cannot_be_is_refused_with_its_row(project, rows, phrases):
    message = project.refusal(**KEYS, built_links=f"from,to,radio,sector,frequency,width,phase,power\n{rows}\n")
    assert [phrase for phrase in phrases if phrase not in message] == []


def test_an_earlier_plan_keeps_its_frequency_when_the_band_changes(project):
    keys = KEYS | {"built_links": plan_of_cell(blocks_mhz={"panel": [[5170, 5250]]})}
    wider = project.load(**keys | {"bands__sub6__width_mhz": 120})
    network = trace_network(wider)
    assert ends(wider) == CELL and network.catalogue.channels.number[network.standing.channel].tolist() == [2, 2]
    moved = apply_overrides(wider, {"bands.sub6.frequency_ghz": 5.5})
    assert warning(moved, "must be retuned") and trace_network(moved).standing.channel.tolist() == [-1, -1]
    with pytest.raises(InputError, match="'A' to 'B' is pinned, but its band no longer has its channel"):
        trace_network(apply_overrides(moved, {"links.pin_built": True}))


def test_a_plan_and_each_of_its_exports_come_back_as_the_same_network_for_nothing(project):
    required = "from,to,radio\nA,B,panel\nA,C,panel\nB,E,licensed\nA,D,full-duplex\n"
    keys = KEYS | {"cost__relay": 500, "demand__uplink_mbps": 5, "demand__downlink_mbps": 10, "cost__power_per_w": 0}
    record = plan_here(project.load(**keys, required_links=required, allowed_links=required), PlanOptions(effort=0.02))
    assert record.plan.cost == 450 + 2 * 100 + 400 + 900 + 500
    (project.folder / "plan.json").write_text(record.plan.to_json())
    sources = {"export": "csv", "map.geojson": "geojson", "map.kml": "kml"}
    for name, kind in sources.items():
        write_export(record, kind, str(project.folder / name))
    for name in ("plan.json", *sources):
        scenario = project.load(**keys, built_links=name, links__pin_built=True)
        network = trace_network(scenario)
        design = read_design(str(project.folder / "plan.json"), network).design
        assert network.built.is_set.tolist() == [True] * 4 and not scenario.warnings
        assert EquipmentPlan(network, design).cost == 0
        assert np.array_equal(network.built.power_dbm, design.by_link().at_ends(design.by_link().units.power_dbm))


def test_settings_survive_the_store_an_override_and_a_problem_file(project):
    scenario = project.load(**KEYS, built_links=plan_of_cell(), links__pin_built=True)
    assert scenario_fingerprint(stored(scenario)) == scenario_fingerprint(scenario)
    scenario = apply_overrides(stored(scenario), {"radios.dish": "none"})
    assert ends(scenario) == CELL
    network = trace_network(scenario)
    dataset = normalise(network_to_dataset(network))
    again = network_from_dataset(dataset)
    assert again.is_pinned.sum() == 2 and again.catalogue == network.catalogue
    for name, column in vars(network.standing).items():
        np.testing.assert_array_equal(getattr(again.standing, name), column, err_msg=name)
    for name, value in {"link": 99, "product": 0, "channel": 9, "phase": 2, "unit": 1}.items():
        broken = dataset.copy(deep=True)
        broken[f"standing_{name}"].values.flat[0] = value
        with pytest.raises(InputError, match=f"standing_{name}: at standing 0"):
            network_from_dataset(broken)


def test_what_stands_at_a_site_is_not_paid_for_again(project):
    chain = project.load(**KEYS, cost__relay=500, built_links="from,to,radio\nA,B,dish\nB,E,dish\nA,C,dish\n")
    assert trace_network(chain).relay_cost[1:].tolist() == [0, 500, 500, 500]
    earlier = project.load(
        **KEYS, cost__relay=500, built_links=plan_of_cell(relays=["C"], masts=[{"site": "B", "to_m": 27}])
    )
    assert trace_network(earlier).relay_cost[1:].tolist() == [500, 0, 500, 500]
    assert earlier.sites.height_m.tolist() == [20, 27, 20, 20, 20]
    later = project.load(**KEYS, built_links=plan_of_cell(standing_masts=[{"site": "B", "to_m": 27}]))
    assert trace_network(stored(later)).standing_masts_m == earlier.sites.standing_masts_m == {"B": 27}


def test_a_forbidden_built_link_stays_listed_without_a_radio_on_offer_or_a_pin(project):
    keys = KEYS | {"built_links": plan_of_cell(), "links__pin_built": True, "forbidden_links": "from,to\nA,B\n"}
    network = trace_network(project.load(**keys))
    assert [network.link_name(link) for link in network.built.links] == ["A-B", "A-C"]
    assert network.is_pinned[:2].tolist() == [False, True] and not network.sector_gain[0].any()


def test_a_sector_that_breaks_its_limits_is_kept_unless_it_is_pinned(project):
    scenario = project.load(**KEYS, built_links="from,to,radio,sector,sector_azimuth\nA,B,panel,N,0\nA,D,panel,N,0\n")
    assert warning(scenario, "180° off") and len(trace_network(scenario).standing) == 2
    with pytest.raises(InputError, match="A>D: lies too far from its sector's azimuth"):
        trace_network(apply_overrides(scenario, {"links.pin_built": True}))


@pytest.mark.parametrize("radio", ["dish", "panel"])
def test_the_weaker_measured_direction_replaces_the_prediction(project, radio):
    def network_and_levels(*heard_dbm):
        links = "from,to,radio,from_power,to_power,A RSSI (dBm),B RSSI (dBm)\nA,B,{},0,5,{},{}\n".format(
            radio, *heard_dbm
        )
        network = trace_network(scenario := stored(project.load(**KEYS, built_links=links)))
        return 10 * np.log10(np.hstack([network.desired_gain, network.sector_gain])[0]), built_levels(scenario, network)

    gain_db, levels = network_and_levels("", "")
    free_space_db = 20 * np.log10(4 * np.pi * 222.4 * 5.21 / 0.2998)
    assert levels.predicted_dbm[0] == pytest.approx(
        {"dish": 46, "panel": 40}[radio] - free_space_db + np.array([5, 0]), abs=0.1
    )
    measured_db, again = network_and_levels(*(levels.predicted_dbm[0] - [9, 4]).round(4))
    assert again.predicted_dbm - again.measured_dbm == pytest.approx(np.array([[9, 4]]), abs=1e-3)
    assert gain_db - measured_db == pytest.approx({"dish": [9, 0, 0, 0], "panel": [0, 0, 0, 9]}[radio], abs=1e-3)


def test_a_plain_level_is_that_of_its_rows_direction_unless_the_powers_show_otherwise(project):
    def heard(*levels):
        rows = zip(("A,B,0", "B,A,10", "A,C,0", "C,A,10"), levels, strict=True)
        links = "from,to,power,measured_dbm,radio\n" + "".join(f"{row},{level},dish\n" for row, level in rows)
        return project.load(**KEYS, built_links=links).built_units.heard_dbm.tolist()

    assert heard(-60, -51, -70, -60) == heard(-51, -60, -60, -70) == [[-51, -60], [-60, -70]]
    assert "with its minus sign" in project.refusal(**KEYS, built_links="from,to,radio,rssi\nA,B,dish,60\n")
    assert warning(project.load(**KEYS, built_links="from,to,radio,rssi\nA,B,dish,-60\n"), "without its sender's power")


def test_a_required_link_is_a_candidate_at_any_length_with_only_the_radio_that_it_names(project):
    required = "from,to,radio\nA,E,full-duplex\nD,E,\nC,D,cpe\n"
    scenario = stored(project.load(**KEYS, links__max_length_m=250, required_links=required))
    network = trace_network(apply_overrides(scenario, {"radios.dish": "none"}))
    pinned = {network.link_name(link): link for link in np.flatnonzero(network.is_pinned)}
    assert {name: offered(network)[name] for name in pinned} == {
        "A-E": {"full-duplex"}, "C-D": set(), "D-E": {"full-duplex", "licensed"},
    }  # fmt: skip
    assert network.sector_gain[list(pinned.values()), 0].astype(bool).tolist() == [False, True, True]
    assert not network.is_built.any()


def test_a_required_link_pins_a_built_one_unless_it_names_another_radio(project):
    built = "from,to,radio\nA,B,dish\nA,C,dish\n"
    network = trace_network(project.load(**KEYS, built_links=built, required_links="from,to,radio\nB,A,\nA,C,L-11\n"))
    assert (network.is_pinned[:2].tolist(), network.is_built[:2].tolist()) == ([True, True], [True, False])


def test_the_papers_model_pins_a_required_link_and_bills_it(project):
    keys = {"sites": SITES, "propagation__reflections": 0, "links__max_length_m": 250}
    links = choose_candidates(project.load(**keys, required_links="from,to\nD,E\n"), *np.zeros((2, 0), int))
    assert (links.senders.tolist(), links.is_pinned.all(), links.is_built.any()) == ([3, 4], True, False)


def test_a_required_link_that_cannot_be_is_refused(project):
    keys = KEYS | {"required_links": "from,to\nA,B\n"}
    assert "forbids links of input.required_links" in project.refusal(**keys, forbidden_links="from,to\nB,A\n")
    assert "drops an end" in project.refusal(**keys, dropped_sites="id\nB\n")
    assert "row 2: 'laser'" in project.refusal(**KEYS, required_links="from,to,radio\nA,B,laser\n")
    with pytest.raises(InputError, match="from 'A' to 'B' is required, but no radio of the catalogue can close it"):
        trace_network(project.load(**keys, radio__fade_margin_db=150))
