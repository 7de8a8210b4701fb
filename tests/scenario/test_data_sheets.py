"""MCS tables as makers print them: with a most power for each step, and rows for several widths."""

import math

import numpy as np
import pytest

import fdflow
from fdflow.models.equipment.survey import survey_radios
from fdflow.scenario.dataset import scenario_from_dataset, scenario_to_dataset
from fdflow.scenario.overrides import apply_overrides
from tests.scenario.catalogues import one_radio
from tests.scenario.files import warning

HEADER = "Modulation,Channel width (MHz),Sensitivity (dBm),Capacity (Mbps),Max Tx power (dBm)\n"
ROWS = "1x,20,-87,25.6,26\n8x,20,-64,204.8,20\n1x,40,-84,52.5,26\n4x,40,-75,210,24\n8x,40,-61,420,20\n"
SHEET = HEADER + ROWS
TWO_SITES = "id,lat,lon,height_m,role\nPOP,45,9,60,root\nA,45,9.0127,60,site\n"  # 1 km apart


def with_sheet(sheet=SHEET, **changes):
    return one_radio(mcs=None, mcs_table=sheet, max_power_dbm=26, **changes) | {"bands__sub6__max_eirp_dbm": "none"}


def steps_of(scenario, channel_mhz):
    return np.round(scenario.catalogue.radios[0].steps(channel_mhz), 2).tolist()


@pytest.mark.parametrize(
    "header",
    [
        HEADER,
        "mcs,channel_mhz,sensitivity_dbm,mbps,max_power_dbm\n",
        "MCS,Ch BW,Rx level dBm,Throughput,Output Power\n",
    ],
)
def test_each_width_gets_its_own_rows(project, header):
    scenario = project.load(**with_sheet(header + ROWS))
    assert steps_of(scenario, 20) == [[7.99, 30.99], [1.28, 10.24], [26, 20]]
    assert steps_of(scenario, 40) == [[7.98, 16.98, 30.98], [1.31, 5.25, 10.5], [26, 24, 20]]
    assert not any("mcs_table" in notice.message for notice in scenario.warnings)
    stored = scenario_from_dataset(scenario_to_dataset(scenario))
    assert steps_of(apply_overrides(stored, {"radios.dish.channel_mhz": 40}), 40) == steps_of(scenario, 40)


def test_a_width_that_the_sheet_lacks_is_not_used(project):
    scenario = project.load(**with_sheet(channel_mhz=[40, 80]))
    assert scenario.catalogue.radios[0].channel_mhz == (40,) and warning(scenario, "80 MHz has no rows in")
    assert "its rows are for 20 and 40 MHz, but" in project.refusal(**with_sheet(channel_mhz=[80]))


def test_a_header_may_name_the_one_width(project):
    scenario = project.load(**with_sheet("Sensitivity (dBm),Capacity at 40 MHz (Mbps)\n-61,420\n"))
    assert (scenario.catalogue.radios[0].channel_mhz, steps_of(scenario, 40)) == ((40,), [[30.98], [10.5], [math.inf]])


@pytest.mark.parametrize(
    ("keys", "powers_dbm"),
    [
        (one_radio(mcs=[[5, 1], [11, 3, 22.5]]), [math.inf, 22.5]),
        (with_sheet("snr,bit_per_hz,tx_backoff\n5,1,0\n11,3,4\n"), [math.inf, 22]),
        (with_sheet("snr,bit_per_hz,Tx power\n5,1,\n11,3,22 dBm\n14,4,\n"), [math.inf, 22, 22]),
    ],
)
def test_a_steps_most_power_is_read(project, keys, powers_dbm):
    assert steps_of(project.load(**keys), 40)[2] == powers_dbm


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        (one_radio(mcs=[[5, 1, 400]]), "step 1 ends in 400, which is no power"),
        (one_radio(mcs=[[5, 1, -20]]), "over the most power of each of its MCS steps"),
        (with_sheet(SHEET.replace("8x,20", "8x,")), "'Channel width (MHz)' where it is missing"),
        (
            with_sheet("Rx level 20 MHz (dBm),Rx level 40 MHz (dBm),Mbps\n-87,-84,25\n"),
            "columns are for several widths",
        ),
        (with_sheet(SHEET.replace("Channel width (MHz)", "Kanal")), "'Kanal' seems to hold channel widths"),
        (with_sheet("snr,mbps,Tx power (mW)\n5,20,50\n"), "is not in dBm"),
        ({"radio__mcs_table": SHEET, "radio__subchannel_mhz": 10}, "but radio.subchannel_mhz is 10"),
        ({"radio__mcs_table": SHEET}, "Set radio.link_power_dbm = 20"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused(project, keys, phrase):
    assert phrase in project.refusal(**keys)


def test_the_papers_model_adds_a_steps_back_off_to_its_sinr(project):
    assert project.load(radio__mcs_table="snr,mbps,tx_backoff\n5,20,\n11,60,4\n").rate.mcs_sinr_db == (5, 15)


def test_the_papers_model_reads_the_rows_of_its_own_width(project):
    scenario = project.load(radio__mcs_table=SHEET, radio__subchannel_mhz=40, radio__link_power_dbm=20)
    assert scenario.rate.mcs_bit_per_hz == (52.5 / 40, 5.25, 10.5)


@pytest.mark.parametrize(
    ("mbps", "margin_db", "is_served"), [(210, 3, True), (211, 3, False), (210, 23, False), (105, 23, True)]
)
def test_a_link_gets_half_the_sheets_rate_each_way_if_the_steps_own_power_reaches_it(
    project, mbps, margin_db, is_served
):
    """With 23 dB of margin the level is the power less 83.4 dB: 8x would need 23 dBm, and allows 20."""
    keys = {"demand__uplink_mbps": mbps, "demand__downlink_mbps": mbps, "radio__fade_margin_db": margin_db}
    scenario = project.load(**with_sheet(), **keys, sites=TWO_SITES, open_ground=True, links__max_length_m=2000)
    plan = fdflow.plan(scenario)
    assert (not plan.unserved) == is_served
    assert (plan.design.units.power_dbm <= (20 if margin_db == 3 else 24)).all()
    widest = survey_radios(scenario, "POP", "A")[0].settings[-1]
    assert (widest.power_dbm, widest.mbps) == ((20, 210) if margin_db == 3 else (24, 105))
