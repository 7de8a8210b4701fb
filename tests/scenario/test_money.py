import pytest
import shapely

from fdflow.core.errors import InputError
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.files.dataset import network_from_dataset, network_to_dataset
from fdflow.scenario.checks.summary import describe, foresee
from fdflow.scenario.dataset import scenario_fingerprint, scenario_from_dataset, scenario_to_dataset
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import apply_overrides
from fdflow.scenario.template import write_scenario
from fdflow.store.encoding import normalise
from tests.scenario.catalogues import ONE_RADIO, sites_with
from tests.scenario.files import LAT, LON, SITES, warning, write_gis

NAN = float("nan")


def stored(scenario):
    return scenario_from_dataset(normalise(scenario_to_dataset(scenario)))


@pytest.mark.parametrize(("budget", "stages"), [(11000, (11000,)), (0, (0,)), ([40, 0, 30], (40, 0, 30)), ("none", ())])
def test_a_budget_is_kept_and_can_be_changed(project, budget, stages):
    scenario = stored(project.load(**ONE_RADIO, cost__budget=budget, cost__mast_per_m=0))
    assert (scenario.settings.cost.stages, scenario.settings.cost.mast_per_m) == (stages, 0)
    assert apply_overrides(scenario, {"cost.budget": [1, 2]}).settings.cost.stages == (1, 2)
    assert apply_overrides(scenario, {"cost.budget": "none"}).settings.cost.stages == ()


@pytest.mark.parametrize("budget", ["11,000", -1, [], [1, "2"], [True], [[1]]])
def test_a_budget_that_is_no_amount_is_refused(project, budget):
    assert "cost.budget cannot be" in project.refusal(**ONE_RADIO, cost__budget=budget)


def test_money_reaches_the_network_and_its_problem_file(project):
    keys = ONE_RADIO | {"sites": sites_with("value", "", 900, ""), "propagation__reflections": 0}
    scenario = project.load(**keys, cost__budget=[4000, 3000])
    dataset = normalise(network_to_dataset(trace_network(scenario)))
    network = network_from_dataset(dataset)
    assert (network.budget, network.channel_change_price) == ((4000, 3000), 200)
    assert network.value[network.has_value].tolist() == [900]
    assert trace_network(project.load(**keys, cost__channel_change=0)).channel_change_price == 0
    assert describe(scenario)["budget"] == "7,000 in 2 stages: 4,000 + 3,000"
    assert describe(scenario)["values"].endswith("the 1 without one come first")
    with pytest.raises(InputError, match="attribute budget"):
        network_from_dataset(dataset.assign_attrs(budget=[1, -1]))


@pytest.mark.parametrize("typed", ["1200", '"€1,200"', "1.2k", "1 200 EUR", '"1200,-"', '"$1,200.00"'])
def test_a_value_is_read_as_people_type_money(project, typed):
    scenario = project.load(**ONE_RADIO, sites=sites_with("Value", "", typed, 0))
    assert scenario.sites.value == pytest.approx([NAN, 1200, 0], nan_ok=True)


def test_a_value_of_another_meaning_is_doubted(project):
    labels = project.load(**ONE_RADIO, sites=sites_with("value", "high", "low", "low"))
    assert labels.sites.value is None and warning(labels, "holds no amounts of money")
    scores = project.load(**ONE_RADIO, sites=sites_with("value", 1, 2, 3))
    assert "below the price of any radio" in foresee(scores)[0].message
    assert "row 4, 'C': 'low'" in project.refusal(**ONE_RADIO, sites=sites_with("value", 1, 2, "low"))
    assert warning(project.load(sites=sites_with("value", 1, 2, 3)), "not used without a catalogue")


def test_the_most_height_has_its_unit_and_is_not_the_antennas(project):
    sites = sites_with("Max height (ft)", "", 100, "5 m").replace(",21,", ",,")
    scenario = project.load(**ONE_RADIO, sites=sites, cost__mast_per_m=150)
    assert scenario.sites.max_height_m == pytest.approx([NAN, 30.48, 5], nan_ok=True)
    assert scenario.sites.height_m.tolist() == [20.5, 3, 22]
    assert "'C'" in warning(scenario, "is below the antenna").message
    assert describe(scenario)["masts"] == "1 of the antennas may be raised, by up to 27.5 m, for 150 a metre"
    assert warning(project.load(**ONE_RADIO, cost__mast_per_m=150), "cost.mast_per_m has no effect")


def test_unread_columns_are_kept_as_text_and_change_no_fingerprint(project):
    rows = "".join(f"S{n},48.14,{11.5 + n / 1e4},9,site,0{n},\n" for n in range(250))
    sites = sites_with("Zip,Name", "=1+1,Hall", ",", "x,") + rows
    scenario = stored(project.load(**ONE_RADIO, sites=sites))
    notes = [scenario.sites.notes_of(site) for site in (0, 1, 252)]
    assert notes == [{"Name": "Hall", "Zip": "=1+1"}, {}, {"Zip": "0249"}]
    moved = project.load(**ONE_RADIO, sites=sites.replace("Hall", "Mill"))
    assert scenario_fingerprint(moved) == scenario_fingerprint(scenario)


def test_notes_come_from_a_map_and_from_every_node_of_a_roof(project):
    columns = {"id": list("ABC"), "role": ["root", "site", "site"], "address": ["1 High St", "", "Rear"]}
    write_gis(project.folder / "sites.gpkg", list(shapely.points(LON, LAT)), **columns)
    assert project.load(**ONE_RADIO, sites="sites.gpkg").sites.notes[2] == {"address": "Rear"}
    sites = sites_with("flat", "", "2a", "") + "B2,48.138,11.576,20,site,2b\n"
    assert project.load(**ONE_RADIO, sites=sites, merge_within_m=5).sites.notes_of(1) == {"flat": "2a; 2b"}


@pytest.mark.parametrize(("role", "survive"), [("site", "link"), ("root", "site")])
def test_init_asks_to_survive_a_site_only_with_a_second_root_and_not_on_a_quote(tmp_path, role, survive):
    sites = sites_with("fibre_cost", "", "", 250_000).replace("21,site", f"21,{role}")
    (tmp_path / "sites.csv").write_text(sites)
    write_scenario(tmp_path / "scenario.toml", {"input.sites": str(tmp_path / "sites.csv")}, "operator", None, {})
    assert load_scenario(tmp_path / "scenario.toml").settings.rules.survive == survive


def test_a_dropped_site_has_no_demand_and_gets_nothing_new(project):
    keys = ONE_RADIO | {"sites": sites_with("fibre_cost", "", 10, 10), "propagation__reflections": 0}
    scenario = stored(project.load(**keys, dropped_sites="id\nB\n", built_links="from,to\nB,C\n"))
    network = trace_network(apply_overrides(scenario, {"demand.uplink_mbps": 7}))
    assert network.uplink_mbps.tolist() == [0, 0, 7] and network.fibre_cost[1] == float("inf")
    assert [network.link_name(link) for link in range(network.n_links)] == ["A-C", "B-C"]
    assert "row 2, 'b', perhaps 'B'" in project.refusal(**keys, dropped_sites="id\nb\n")


def test_a_roof_stays_while_one_of_its_nodes_does(project):
    sites = SITES + "B2,48.138,11.576,20,site\n"
    scenario = project.load(**ONE_RADIO, sites=sites, merge_within_m=5, dropped_sites="Site\nB\nC\n")
    assert scenario.sites.downlink_mbps.tolist() == [0, 100, 0]
    assert scenario.sites.is_dropped.tolist() == [False, False, True]
