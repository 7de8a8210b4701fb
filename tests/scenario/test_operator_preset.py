import re
import tomllib
from pathlib import Path

import pytest
import shapely

from fdflow.cli import demo
from fdflow.cli.main import main
from fdflow.models.equipment.channels import trace_network
from fdflow.scenario.findings import Findings
from fdflow.scenario.load import load_scenario
from fdflow.scenario.settings.catalogue_keys import ENTRIES
from fdflow.scenario.settings.validation import validate_settings
from tests.builders import MUNICH
from tests.scenario.catalogues import ONE_RADIO, TWO_RADIOS, sites_with
from tests.scenario.files import SITES, geojson

TWO_ROOTS = SITES + "D,48.140,11.576,20,root\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(sites, *arguments):
    Path("sites.csv").write_text(sites)
    assert main(["init", "sites.csv", *arguments]) == 0
    return load_scenario("scenario.toml")


def test_init_writes_a_catalogue_in_which_every_radio_closes_links(capsys):
    scenario = init(TWO_ROOTS, "--set", "radios.dish-5.price=350", "--set", "radios.licensed-11=none")
    settings = scenario.settings
    assert (settings.rules.survive, settings.cost.currency, settings.radio.fade_margin_db) == ("site", "USD", 3)
    assert settings.propagation.rain_mm_per_h is None and scenario.catalogue.radios[0].price == 350
    assert main(["check", "scenario.toml", "--set", "bands.11ghz=none"]) == 0
    said = capsys.readouterr().out
    assert re.search(r"6 for dish-5, [1-6] for compact-60, 6 for dish-60, 6 for dish-60-upper, 6 for trunk-80", said)
    assert "\n1 warning\n  `fdflow plan` will refuse this scenario: no obstacles were given" in said


def test_a_town_with_one_root_is_asked_to_survive_links_alone_and_every_comment_is_a_valid_key():
    assert init(SITES).settings.rules.survive == "link"
    text, findings = re.sub(r"(?m)^# ([\w\"]+ = )", r"\1", Path("scenario.toml").read_text()), Findings()
    assert validate_settings(tomllib.loads(text), {}, "template", findings).bands["5ghz"].rejection_db == 45
    findings.raise_faults()


@pytest.mark.parametrize(
    ("header", "price", "stated", "theirs"),
    [
        ("Fibre cost (EUR)", "4000", (), "EUR"),
        ("site_cost", "£50", (), "GBP"),
        ("fibre_cost", "¥4000", (), "¥"),
        ("Fibre cost (EUR)", "4000", ("--set", "cost.currency=CHF"), "EUR"),
    ],
)
def test_init_stops_at_prices_in_another_currency_and_its_remedy_works(capsys, header, price, stated, theirs):
    sites = sites_with(header, "", price, "")
    Path("sites.csv").write_text(sites)
    assert main(["init", "sites.csv", "--preset", "operator", *stated]) == 2
    assert f"Add --set cost.currency={theirs} " in capsys.readouterr().err
    assert not Path("scenario.toml").exists()
    assert init(sites, "--set", f"cost.currency={theirs}").settings.cost.currency == theirs


def test_init_keeps_dollars_beside_a_dollar_sign():
    assert init(sites_with("fibre_cost", "", "$4000", "")).settings.cost.currency == "USD"


def test_check_sums_up_the_catalogue(project, capsys):
    sites = sites_with("fibre_cost,site_cost,demand_mbps", ",,", "4000,,", ",50,0")
    assert main(["check", str(project.write(**TWO_RADIOS, sites=sites, cost__currency="EUR"))]) == 0
    said = capsys.readouterr().out
    # Half of 40 MHz × 8 bit/s/Hz, at no more than the 13 dBm that the EIRP limit leaves.
    assert "dish: 400 EUR a link in sub6, 20/40 MHz, -10 to 13 dBm, 23 dBi, up to 160 Mbit/s each way" in said
    assert "full duplex, 20/40 MHz, -10 to 13 dBm, 23 dBi, up to 320 Mbit/s" in said
    assert "on offer at 1 of the sites, for 4,000 EUR" in said and "1 without demand may serve as relays" in said


def test_check_exits_2_only_if_no_radio_closes_any_link_and_no_wire_helps(project, capsys):
    deaf = {"radios__dish__noise_figure_db": 100}
    assert main(["check", str(project.write(**TWO_RADIOS | deaf))]) == 0
    assert "radios.dish can close no link" in capsys.readouterr().out
    assert main(["check", str(project.write(**ONE_RADIO | deaf))]) == 2
    assert "no radio of the catalogue can close any link" in capsys.readouterr().err
    assert main(["check", str(project.write(**ONE_RADIO | deaf, wired_links="from,to,mbps\nA,B,500\n"))]) == 0
    assert "will be unserved. The plan names a remedy for each ('C')" in capsys.readouterr().out


def test_check_finds_a_radio_whose_only_short_path_is_blocked(project, capsys):
    """A to B is 134 m, and the other two links are over 180 m. The margin leaves the dish 160 m."""
    wall = geojson([shapely.Point(11.5755, 48.1375).buffer(5e-5)], [{"height": 50}])
    keys = TWO_RADIOS | {"radio__fade_margin_db": 58.5, "radios__full-duplex__noise_figure_db": 0}
    assert main(["check", str(project.write(**keys, buildings=wall, rules__survive="link"))]) == 0
    said = capsys.readouterr().out
    assert "radios.dish can close no link: the sites within its reach have no clear path" in said
    assert "will be exposed. The plan names a remedy for each ('B'; 'C')" in said


def test_the_operators_demo_has_a_scenario_and_a_folder_of_its_own():
    name, out = demo.DEMOS["operator"]
    scenario = load_scenario(MUNICH.parent / name)
    assert (scenario.settings.rules.survive, scenario.sites.may_be_root.sum(), scenario.warnings) == ("site", 12, ())
    assert "OpenStreetMap" in scenario.settings.credit and out != demo.DEMOS[None][1]


@pytest.mark.parametrize("region", [(), ("--region", "eu"), ("--region", "us")])
@pytest.mark.parametrize("preset", ["wisp", "mesh"])
def test_a_preset_with_sectors_is_beyond_doubt_and_every_comment_is_a_valid_key(preset, region):
    scenario = init(SITES, "--preset", preset, *region, "--set", "input.open_ground=true")
    assert scenario.warnings == () and scenario.settings.cost.relay > 0
    assert trace_network(scenario).sector_gain.all()
    text, findings = re.sub(r"(?m)^# ([\w\"]+ = )", r"\1", Path("scenario.toml").read_text()), Findings()
    assert validate_settings(tomllib.loads(text), {}, "template", findings).clients
    findings.raise_faults()


def test_in_the_us_a_sector_has_a_lower_limit_than_its_clients():
    catalogue = init(SITES, "--preset", "wisp", "--region", "us").catalogue
    panel, dish = catalogue.sectors[0], catalogue.clients[1]
    assert (catalogue.powers_dbm(panel)[-1] + panel.gain_dbi, catalogue.powers_dbm(panel, dish)[-1]) == (36, 25)


@pytest.mark.parametrize("preset", ["wisp", "mesh"])
def test_a_demo_with_sectors_has_the_catalogue_that_init_writes(preset):
    shipped = load_scenario(MUNICH.parent / demo.DEMOS[preset][0])
    written = init(SITES, "--preset", preset, "--region", "eu")
    assert (shipped.catalogue, shipped.settings.demand) == (written.catalogue, written.settings.demand)
    assert shipped.warnings == () and "OpenStreetMap" in shipped.settings.credit


def test_the_manual_lists_every_key_of_a_band_and_a_product():
    manual = (Path(__file__).parents[2] / "docs" / "scenario.md").read_text().split("## A catalogue")[1]
    assert [key for entry in ENTRIES.values() for key in entry.model_fields if f"`{key}`" not in manual] == []
