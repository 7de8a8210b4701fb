"""One sector and three clients in free space, with figures that can be checked by hand.

The root A has a 90° panel that faces north. B is 1 km straight ahead, and C and D are 1 km away at 30° to either side,
where the panel has 3 dB less. At 5 GHz they all lose 106.43 dB, and noise on 20 MHz is -95 dBm. So at 0 dBm B has an
SNR of 28.57 dB and the others 25.57 dB. All three reach the step of 8 bit/s/Hz, which is 80 Mbit/s under TDD.
"""

import json
from dataclasses import replace

import numpy as np

from fdflow.models.equipment.files.plan_file import read_design
from fdflow.scenario.products import Catalogue, Client, Sector
from tests.models.equipment.networks import DISH, SUB6, free_space

COMMON = {"min_power_dbm": -10, "max_power_dbm": 25, "noise_figure_db": 6.0, "floor_db": 30.0, "cancellation_db": 60.0}
PANEL = Sector(
    name="panel", band=0, price=450.0, channel_mhz=(20.0,), gain_dbi=17.0, beamwidth_deg=60.0,
    vertical_beamwidth_deg=10.0, mcs_sinr_db=DISH.mcs_sinr_db, mcs_bit_per_hz=DISH.mcs_bit_per_hz, links_to=("cpe",),
    max_links=3, width_deg=90.0, **COMMON,
)  # fmt: skip
CPE = Client(name="cpe", price=100.0, gain_dbi=23.0, beamwidth_deg=10.0, **COMMON)
PLACES_M = [(0, 0), (0, 1000), (500, 500 * np.sqrt(3)), (-500, 500 * np.sqrt(3))]


def catalogue(band=SUB6, **panel):
    return Catalogue((band,), (DISH,), (replace(PANEL, **panel),), (CPE, replace(CPE, name="other")))


def cell(places_m=PLACES_M, **fields):
    usual = {"catalogue": catalogue(), "uplink_mbps": 5.0, "downlink_mbps": 25.0, "power_per_w": 0.0}
    return free_space(places_m, **usual | fields)


def link(sector, site, up=5.0, down=25.0, **settings):
    """The two rows of a link from a sector, whose id starts with its site, to a client."""
    common = {"channel_mhz": 20, "channel": 0, "power_dbm": 0, "uplink_mbps": 0.0, "downlink_mbps": 0.0} | settings
    return [
        common | {"from": sector[0], "to": site, "radio": "panel", "sector": sector, "phase": 0, "downlink_mbps": down},
        common | {"from": site, "to": sector[0], "radio": "cpe", "phase": 1, "uplink_mbps": up},
    ]


def sector(name, azimuth_deg=0, tilt_deg=0):
    return {"id": name, "site": name[0], "azimuth_deg": azimuth_deg, "tilt_deg": tilt_deg}


def one_sector(**traffic):
    links = [row for site in "BCD" for row in link("A/1", site, **traffic)]
    return {"cost": 750, "sectors": [sector("A/1")], "links": links}


def stated(network, document, folder):
    (folder / "plan.json").write_text(json.dumps(document))
    return read_design(str(folder / "plan.json"), network)
