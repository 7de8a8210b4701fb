"""The table of channels, the table of units, and the order of designs."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import xarray as xr

from fdflow.models.equipment.design import BOTH_PHASES, topology_of
from fdflow.models.equipment.files.designs import design_from_dataset
from fdflow.models.equipment.objective import score
from fdflow.models.equipment.pairs import DishPairs
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.products import Band, Catalogue
from tests.models.equipment.networks import DISH, assert_same
from tests.models.equipment.sector_cases import cell, one_sector, stated
from tests.models.equipment.worked_cases import AS_WIDE, WIRE, make_design, make_network

NETWORK = make_network("AB AC AD", wired_mbps={"AC": 60})
DESIGN = make_design(
    NETWORK, "AD AC AB", "AB", AD={"phase": 1, "power_dbm": (3, 7)}, AC=WIRE, AB=AS_WIDE | {"phase": BOTH_PHASES}
)


def test_channels_tile_each_band_from_its_lower_edge():
    bands = Band("low", 5.6, 50.0, "tdd", max_eirp_dbm=30.0), Band("high", 80.0, 40.0, "fdd", sector_eirp_dbm=40.0)
    channels = Catalogue(bands, (replace(DISH, band=1, channel_mhz=(40.0,)), DISH)).channels
    assert np.column_stack(list(vars(channels).values())).tolist() == [
        [0, 20, 0, 0, 5575, 5595, 30, 30, False],
        [0, 20, 1, 0, 5595, 5615, 30, 30, False],
        [0, 40, 0, 0, 5575, 5615, 30, 30, False],
        [1, 40, 0, 0, 79960, 80000, np.inf, 40, False],
    ]
    assert channels.find([1, 0, 0, 1], [40, 20, 20, 20], [0, 1, 2, 0]).tolist() == [3, 1, NO_CHANNEL, NO_CHANNEL]


def test_some_rows_keep_their_units_and_a_sector_stays_one(tmp_path):
    part = stated(cell(), one_sector(), tmp_path).design.rows([2, 1])
    assert (part.unit_at.tolist(), part.units.site.tolist()) == ([[0, 1], [0, 2]], [0, 3, 2])
    assert_same(DESIGN.rows([0]).with_rows_of([DESIGN.rows([1]), DESIGN.rows([2])]), DESIGN)


def test_pairs_of_dishes_lose_nothing():
    assert_same(DishPairs.of(NETWORK, DESIGN).as_design(NETWORK), DESIGN)


def test_a_design_of_an_earlier_format_gets_its_units():
    by_link = {"radio": [0, -1, 1], "channel_mhz": [10.0, 0, 20], "channel": [0, 0, 2], "phase": [1, 0, -1]}
    arrays = topology_of(DESIGN) | by_link | {"power_dbm": [[3.0, 7], [0, 0], [10, 10]]}
    dims = {(3,): "link", (3, 2): ("link", "side"), (4,): "site"}
    stored = xr.Dataset({name: (dims[np.shape(values)], values) for name, values in arrays.items()})
    assert_same(design_from_dataset(NETWORK, stored), DESIGN)


def test_designs_rank_by_pinned_links_then_sites_served_then_sites_protected_then_cost():
    network = make_network("AB AC BC", survive="link", built_radio={"BC": 0}, is_pinned={"BC": True})
    best_first = [
        make_design(network, "AB AC BC", "AB AC"),
        make_design(network, "AB AC BC", "AB AC", AB=AS_WIDE),
        make_design(network, "AB BC", "AB ABC", exposed="BC"),
        make_design(network, "BC", "", unserved="BC"),
        make_design(network, "AB AC", "AB AC", exposed="BC"),
    ]
    assert all(score(network, one) < score(network, other) for one, other in pairwise(best_first))
