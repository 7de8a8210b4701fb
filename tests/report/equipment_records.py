"""A small town with a catalogue, read from real files, and a plan laid out by hand.

        C - B      R is the root, and C gets fibre. A hangs on R and B on C, and the spare link A-B protects both.
            :      D hangs on R through the relay L, and E on D by a wire, so both are exposed.
E = D - L - R - A  U, far to the east, is out of reach. N is an optional relay that is not used.
"""

import csv
import json

import numpy as np
import pandas as pd
from pyproj import Geod

from fdflow.engine.record import RecordOf
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.files.plan_file import read_design
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.reasons import explain
from fdflow.scenario.load import load_scenario

PLACES = {
    "R": (0, 0), "A": (200, 0), "B": (200, 200), "C": (0, 200), "L": (-200, 0), "D": (-400, -100), "E": (-500, 100),
    "U": (1100, 100), "N": (400, 300),
}  # fmt: skip
# From the inner end: radio, width, channel, its phase, both powers, and the number of sites behind the link.
LINKS = {
    "RA": ("dish", 40, 0, 0, (-5, -6), 1),
    "AB": ("dish", 20, 1, 0, (0, 0), 0),
    "CB": ("beam", 500, 1, 1, (0, 0), 1),
    "RL": ("both-ways", 20, 3, None, (0, 0), 2),
    "LD": ("dish", 40, 2, 1, (0, 0), 2),
    "DE": (None, None, None, None, (None, None), 1),
}
DISH = """band = "sub6"
channel_mhz = [20, 40]
min_power_dbm = -10
max_power_dbm = 25
noise_figure_db = 6
gain_dbi = 23
beamwidth_deg = 10
floor_db = 30
mcs = [[5, 1.0], [14, 4.0], [23, 8.0], [32, 10.0]]
"""
SCENARIO = f"""name = "town"
input = {{sites = "sites.csv", wired_links = "wires.csv", built_links = "built.csv"}}
propagation = {{rain_mm_per_h = 35}}
radio = {{fade_margin_db = 3}}
links = {{max_length_m = 300}}
demand = {{uplink_mbps = 10, downlink_mbps = 30}}
cost = {{currency = "EUR"}}
rules = {{survive = "site", survive_share = 0.5}}
bands.sub6 = {{frequency_ghz = 5, width_mhz = 160, duplexing = "tdd", price_per_mhz = 2}}
bands.e-band = {{frequency_ghz = 80, width_mhz = 2000, duplexing = "fdd"}}

[radios.dish]
price = 400
cancellation_db = 90
{DISH}
[radios.both-ways]
price = 900
cancellation_db = 110
full_duplex = true
{DISH}
[radios.beam]
band = "e-band"
price = 7000
channel_mhz = [500]
min_power_dbm = -5
max_power_dbm = 14
noise_figure_db = 8
gain_dbi = 43
beamwidth_deg = 1.2
floor_db = 55
cancellation_db = 90
mcs = [[7, 0.7], [20, 3.5]]
"""


def write_town(folder, names=None):
    """Returns the scenario file. `names` replaces the ids of some sites."""
    ids = {site: (names or {}).get(site, site) for site in PLACES}
    sites = [["id", "lon", "lat", "height_m", "role", "uplink_mbps", "downlink_mbps", "fibre_cost", "site_cost"]]
    for site, (x_m, y_m) in PLACES.items():
        lon, lat, _ = Geod(ellps="WGS84").fwd(10, 50, np.degrees(np.arctan2(x_m, y_m)), np.hypot(x_m, y_m))
        demand = [0, 0] if site in "LN" else ["", ""]
        costs = [2500 if site == "C" else "", 150 if site in "LN" else 0]
        sites.append(
            [ids[site], lon, lat, 40 if site == "B" else 20, "root" if site == "R" else "site", *demand, *costs]
        )
    for name, rows in {
        "sites": sites,
        "wires": [["from", "to", "capacity_mbps"], [ids["D"], ids["E"], 1000]],
        "built": [["from", "to", "radio"], [ids["L"], ids["D"], "dish"]],
    }.items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    (folder / "scenario.toml").write_text(SCENARIO)
    return folder / "scenario.toml"


def plan_rows(links, ids):
    for (inner, outer), (radio, channel_mhz, channel, phase, powers_dbm, n_behind) in links.items():
        shared = {"radio": radio, "channel_mhz": channel_mhz, "channel": channel}
        out = {"from": ids[inner], "to": ids[outer], "phase": phase, "power_dbm": powers_dbm[0]}
        back = {"from": ids[outer], "to": ids[inner], "phase": phase if phase is None else 1 - phase}
        yield shared | out | {"uplink_mbps": 0, "downlink_mbps": 30 * n_behind}
        yield shared | back | {"power_dbm": powers_dbm[1], "uplink_mbps": 10 * n_behind, "downlink_mbps": 0}


def make_equipment_record(folder, links=LINKS, overrides=None, names=None, unserved="U", exposed="DE", new_roots="C"):
    scenario = load_scenario(write_town(folder, names), overrides or {})
    network, ids = trace_network(scenario), dict(zip(PLACES, scenario.sites.ids, strict=True))
    flags = {"unserved": unserved, "exposed": exposed, "new_roots": new_roots}
    document = {"status": "partial", "cost": 0, "links": list(plan_rows(links, ids))}
    document |= {flag: [ids[site] for site in sites] for flag, sites in flags.items()}
    (folder / "plan.json").write_text(json.dumps(document))
    design = read_design(str(folder / "plan.json"), network).design
    cost = EquipmentPlan(network, design).cost
    return record_of(scenario, EquipmentPlan(network, design, 0.8 * cost, explain(network, design)))


def record_of(scenario, plan):
    short = len(plan.unserved), len(plan.exposed)
    return RecordOf(
        scenario=scenario,
        plan=plan,
        site_cluster=np.arange(plan.network.n_sites) // 4,
        clusters=pd.DataFrame({"cluster": [0, 1], "search_cost": [9000.0, 3400.0], "milp_cost": [8500.0, 3400.0]}),
        convergence=pd.DataFrame(
            [
                ("clusters", 2.0, plan.cost + 500, short[0], short[1] + 2, True),
                ("windows", 5.0, plan.cost + 900, *short, True),
                ("windows", 8.0, plan.cost, *short, True),
            ],
            columns=["stage", "elapsed_s", "cost", "unserved", "exposed", "holds"],
        ),
        stage_seconds={"channels": 1.0, "clusters": 1.0, "coordination": 6.0, "bound": 0.5},
        bound_scope="It covers every candidate link.",
        earned={"fibre": 1200.0, "search": 900.0, "milp": 500.0},
    )
