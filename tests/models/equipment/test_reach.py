"""What a link can carry with sectors, in the cell of `sector_cases`: at 0 dBm and peak gains its SNR is 28.57 dB."""

from dataclasses import replace

import pytest

from fdflow.models.equipment import reach
from fdflow.scenario.products import Catalogue
from tests.models.equipment.networks import SUB6
from tests.models.equipment.sector_cases import CPE, PANEL, cell


def one_link(band=SUB6, panel=PANEL, client=CPE, length_m=1000):
    return cell([(0, 0), (0, length_m)], catalogue=Catalogue((band,), (), (panel,), (client,)))


@pytest.mark.parametrize(
    ("network", "mbps"),
    [
        (one_link(), 100),
        (one_link(replace(SUB6, phase_share=0.25)), 150),
        (one_link(replace(SUB6, max_eirp_dbm=17.0)), 80),  # the panel has 0 dBm, and the client less
        (one_link(replace(SUB6, max_eirp_dbm=17.0, sector_eirp_dbm=21.0)), 100),
        (one_link(panel=replace(PANEL, max_power_dbm=-10)), 100),  # from the client
        (one_link(panel=replace(PANEL, max_power_dbm=0, links_to=("panel",))), 40),  # 6 dB less than with a client
        (one_link(panel=replace(PANEL, mcs_max_power_dbm=(25.0, 25.0, 25.0, 3.0))), 80),
    ],
)
def test_a_sector_counts_at_its_best_power_in_the_longer_phase(network, mbps):
    assert reach.best_radio_mbps(network).tolist() == [mbps]


def test_a_catalogue_without_dishes_serves_the_sites_that_a_sector_reaches():
    assert reach.servable(one_link()).tolist() == [True, True]
    assert reach.servable(one_link(length_m=200_000)).tolist() == [True, False]
