"""With a catalogue: a remedy is applied as its words say, and the network is traced again."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.reach import protectable, servable
from fdflow.models.equipment.reasons import explain
from fdflow.models.equipment.remedies import with_remedies
from tests.engine.test_remedies import followed, random_town
from tests.models.equipment.scenarios import catalogue_scenario, with_catalogue
from tests.radio.scenarios import wall


def remedies_of(scenario):
    """The reasons' own, and the computed ones, for a plan that does all that connectivity allows."""
    network = trace_network(scenario)
    served = servable(network)
    design = replace(Design.empty(network), served=served, exposed=served & ~protectable(network))
    reasons = explain(network, design)
    return reasons, with_remedies(scenario, network, design, reasons)


def check_town(seed, survive):
    scenario = with_catalogue(random_town(seed), {"rules.survive": survive})
    scenario = replace(scenario, sites=replace(scenario.sites, is_root=np.arange(12) < 2))
    reasons, remedied = remedies_of(scenario)
    computed = {name: reason for name, reason in remedied.items() if reason != reasons[name]}
    for name, reason in computed.items():
        network = trace_network(followed(scenario, reason.remedy))
        is_helped = servable(network) if reason.cause == "no-path" else protectable(network)
        assert is_helped[scenario.sites.ids.index(name)], reason
    return {reason.cause for reason in computed.values()}


@pytest.mark.parametrize(("survive", "cause"), [("link", "single-path"), ("site", "single-root")])
def test_each_remedy_gives_the_path_that_it_promises(survive, cause):
    assert {"no-path", cause} <= set().union(*(check_town(seed, survive) for seed in (2, 3)))


def test_the_mast_is_for_a_radio_that_closes_the_link_and_for_a_dearer_one_only_if_much_lower():
    def remedy(wall_x_m, margin_db):
        places, settings = {"A": (0, 0, 20), "B": (200, 0, 20)}, {"radio.fade_margin_db": margin_db}
        return remedies_of(catalogue_scenario(places, [wall(wall_x_m, 25)], settings))[1]["B"].remedy

    # The ray must clear a wall in the middle by 0.30 m at 60 GHz, and by 1.04 m at 5.
    assert remedy(100, 0).startswith("Raise the mast at B by 10.7 m (to height_m 30.7).")
    assert remedy(100, 0).endswith("That opens a link from A to B with the radio compact.")
    assert "by 12.1 m" in remedy(100, 30)
    assert remedy(100, 30).endswith("with the radio dish.")
    assert remedy(190, 0).endswith("with the radio dish.")
    assert remedy(100, 70).startswith("Open a link to A")


def test_a_second_path_may_take_more_hops_but_needs_a_second_root_if_sites_fail():
    places = {"A": (0, 0, 20), "B": (250, 0, 20), "C": (250, 250, 20)}

    def remedies(survive):
        return remedies_of(catalogue_scenario(places, (), {"rules.survive": survive, "rules.max_hops": 2}))

    for name in "BC":
        assert remedies("link")[1][name].remedy == (
            "Raise links.max_length_m to 354. That opens a link from A to C with the radio dish."
        )
    own, computed = remedies("site")
    assert computed == own
    assert "second root" in computed["B"].remedy
