"""Which sites may relay, and at what price."""

import tomllib

import pytest

from fdflow.cli.main import main
from fdflow.models.equipment.channels import trace_network
from fdflow.scenario.checks.summary import foresee
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import apply_overrides
from tests.scenario.catalogues import ONE_RADIO, ONE_SECTOR, sites_with


def with_role(role, column="note", cells=",,"):
    """B has the role. Within 150 m, A reaches B and nothing else, and C reaches only B."""
    a, b, c = cells.split(",")
    return (
        f"id,lat,lon,height_m,type,{column}\n"
        f"A,48.137,11.575,20,POP,{a}\nB,48.138,11.575,20,{role},{b}\nC,48.139,11.575,20,DN,{c}\n"
    )


@pytest.mark.parametrize("role", ["CN", "Customer", "subscribers", "Client site", "CPE", "Business customer", "leaf"])
def test_a_customers_roof_does_not_relay(project, role):
    assert trace_network(project.load(**ONE_RADIO, sites=with_role(role))).can_relay.tolist() == [True, False, True]


@pytest.mark.parametrize("role", ["DN", "site", "Rooftop", "Customer relay", "non-customer", ""])
def test_other_roles_relay(project, role):
    assert project.load(**ONE_RADIO, sites=with_role(role)).sites.may_relay.all()


@pytest.mark.parametrize(
    ("sites", "stated", "may_relay"),
    [
        (with_role("CN", "can_relay", ",yes,no"), {}, [True, True, False]),
        (with_role("CN", "can_relay", ",,"), {}, [True, False, True]),
        (with_role("CN", "has_fibre", "yes,no,no"), {}, [True, False, True]),
        (with_role("CN"), {"values__role__CN": "site"}, [True, True, True]),
        (with_role("Farm"), {"values__role__Farm": "leaf"}, [True, False, True]),
    ],
)
def test_a_cell_outranks_the_scenario_which_outranks_the_word(project, sites, stated, may_relay):
    assert project.load(**ONE_RADIO, sites=sites, **stated).sites.may_relay.tolist() == may_relay


def test_in_the_papers_model_every_site_relays(project):
    assert project.load(sites=with_role("CN")).sites.can_relay is None
    assert '"leaf" in values.role needs a catalogue' in project.refusal(sites=with_role("CN"), values__role__CN="leaf")


@pytest.mark.parametrize(("preset", "meaning"), [("wisp", "leaf"), ("paper", "site")])
def test_init_writes_the_role_as_its_model_reads_it(tmp_path, preset, meaning):
    sites, path = tmp_path / "sites.csv", tmp_path / "scenario.toml"
    sites.write_text(with_role("Customer"))
    assert main(["init", str(sites), "--preset", preset, "--out", str(path)]) == 0
    assert tomllib.loads(path.read_text())["values"]["role"]["Customer"] == meaning
    assert load_scenario(path).sites.may_relay[1] == (meaning == "site")


def test_check_says_which_role_rules_out_relaying_and_whom_that_cuts_off(project, capsys):
    assert main(["check", str(project.write(**ONE_SECTOR, sites=with_role("CN"), links__max_length_m=150))]) == 0
    said = capsys.readouterr().out
    assert "1 of the sites may not relay, by 'CN' in 'type'. To allow it, write yes in a column can_relay" in said
    assert "1 of the 2 sites that are no roots may relay" in said
    assert "a max_radios above 1, or add a relay ('C')" in said
    assert "will be unserved. The plan names a remedy for each ('C')" in said


@pytest.mark.parametrize(
    ("sites", "keys", "cut_off"),
    [
        (with_role("DN"), {}, []),
        (with_role("CN"), {"links__max_length_m": 250}, []),
        (with_role("CN"), {"links__max_length_m": 250, "allowed_links": "from,to\nA,B\nB,C\n"}, ["relay ('C')"]),
        (with_role("CN"), {"wired_links": "from,to,mbps\nA,C,500\n"}, []),
        (with_role("CN", "fibre_cost", ",900,"), {}, []),
        (with_role("DN", "max_radios", ",0,"), {}, ["fibre ('B')", "relay ('C')"]),
    ],
)
def test_a_site_that_nothing_may_serve_is_found_without_tracing(project, sites, keys, cut_off):
    notices = foresee(project.load(**ONE_SECTOR | {"links__max_length_m": 150} | keys, sites=sites))
    assert [" ".join(notice.message.split()[-2:]) for notice in notices] == cut_off


def test_a_blank_relay_cost_follows_the_scenario(project):
    sites = sites_with("Relay cost (EUR)", "", 0, "€900")
    scenario = project.load(**ONE_SECTOR, sites=sites, cost__relay=500)
    assert trace_network(scenario).relay_cost.tolist() == [500, 0, 900]
    assert trace_network(apply_overrides(scenario, {"cost.relay": 70})).relay_cost.tolist() == [70, 0, 900]
    assert "several currencies" in project.refusal(**ONE_SECTOR, sites=sites, cost__currency="USD")


def test_a_merged_site_has_its_highest_relay_cost(project):
    scenario = project.load(**ONE_SECTOR, sites=sites_with("relay_cost", 300, 700, 100), merge_within_m=150)
    assert scenario.sites.relay_cost.tolist() == [700, 100]
