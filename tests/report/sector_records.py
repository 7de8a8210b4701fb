"""A village with sectors and no dishes, read from real files, and a plan laid out by hand.

        A               The root R has two sectors. R/1 faces north, and serves A, B and the relay H.
            B           R/2 faces east, and links to the sector G/1, which faces back and also serves D.
C   H                   H/1 faces west and serves C. G has no demand. B has a spare link to R's neighbour, the root Q.
        R       G
            D                                                        Q lies east of B, and its sector faces west.
"""

import csv
import json
from dataclasses import replace

import numpy as np
from pyproj import Geod

from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.files.plan_file import read_design
from fdflow.models.equipment.money.stages import earlier_stages, within_budget
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.reasons import explain
from fdflow.scenario.load import load_scenario
from tests.report.equipment_records import record_of

PLACES = {
    "R": (0, 0), "A": (0, 600), "B": (200, 400), "H": (-200, 300), "C": (-600, 300), "G": (600, 0), "D": (300, -150),
    "Q": (700, 400),
}  # fmt: skip
SECTORS = {"R/1": (0, 0, 0), "R/2": (90, 1, 0), "G/1": (260, 1, 1), "H/1": (270, 2, 0), "Q/1": (270, 3, 0)}
"""Each one's azimuth, channel and phase."""
LINKS = [
    ("R/1", "A", 1), ("R/1", "B", 1), ("R/1", "H", 2), ("H/1", "C", 1), ("R/2", "G/1", 1), ("G/1", "D", 1),
    ("Q/1", "B", 0),
]  # fmt: skip
"""From the inner end, with the number of sites behind it."""
VALUES = {"A": 3000, "B": 1000, "H": 500, "C": 2500, "D": 400}
# The middle and the height of each. R/1 sees only the first two: a tower hides the third, and the last is aside.
BUILDINGS = {
    "open": (100, 700, 15), "tower": (-150, 500, 45), "hidden": (-210, 700, 10), "aside": (-400, -300, 15),
    "under R": (0, 8, 18),
}  # fmt: skip
UNIT = "min_power_dbm = -10\nmax_power_dbm = 25\nnoise_figure_db = 6\nfloor_db = 30\ncancellation_db = 90"
SCENARIO = f"""name = "village"
input = {{sites = "sites.csv"}}
propagation = {{rain_mm_per_h = 35, reflections = 1}}
radio = {{fade_margin_db = 3}}
links = {{max_length_m = 900}}
demand = {{uplink_mbps = 4, downlink_mbps = 20}}
cost = {{currency = "EUR", relay = 500}}
bands.sub6 = {{frequency_ghz = 5, width_mhz = 80, duplexing = "tdd", phase_share = 0.75}}

[sectors.panel]
band = "sub6"
price = 450
links_to = ["cpe", "panel"]
max_links = 4
width_deg = 90
channel_mhz = [20]
gain_dbi = 17
beamwidth_deg = 75
mcs = [[5, 1.0], [14, 4.0], [23, 8.0]]
{UNIT}

[clients.cpe]
price = 100
gain_dbi = 23
beamwidth_deg = 10
{UNIT}
"""


def lon_lat(x_m, y_m):
    return Geod(ellps="WGS84").fwd(10, 50, np.degrees(np.arctan2(x_m, y_m)), np.hypot(x_m, y_m))[:2]


def write_village(folder, ids):
    with (folder / "sites.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [
            [ids[site], *lon_lat(*place), 20, "root" if site in "RQ" else "site", *[0 if site == "G" else ""] * 2]
            for site, place in PLACES.items()
        ]
        csv.writer(file).writerows([["id", "lon", "lat", "height_m", "role", "uplink_mbps", "downlink_mbps"], *rows])
    corners_m = [(-12, -12), (12, -12), (12, 12), (-12, 12), (-12, -12)]
    features = [
        {
            "type": "Feature",
            "properties": {"height_m": height_m},
            "geometry": {"type": "Polygon", "coordinates": [[lon_lat(x_m + dx, y_m + dy) for dx, dy in corners_m]]},
        }
        for x_m, y_m, height_m in BUILDINGS.values()
    ]
    (folder / "buildings.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    (folder / "scenario.toml").write_text(SCENARIO)
    return folder / "scenario.toml"


def village_plan(ids):
    def rows(inner, outer, n_behind):
        _, channel, phase = SECTORS[inner]
        for near, far, sends_in in ((inner, outer, phase), (outer, inner, 1 - phase)):
            unit = {"radio": "panel", "sector": near} if near in SECTORS else {"radio": "cpe"}
            traffic = {"downlink_mbps": 20 * n_behind * (near == inner), "uplink_mbps": 4 * n_behind * (near == outer)}
            tuning = {"channel_mhz": 20, "channel": channel, "phase": sends_in, "power_dbm": 10}
            yield {"from": ids[near[0]], "to": ids[far[0]], **unit, **tuning, **traffic}

    sectors = [
        {"id": name, "site": ids[name[0]], "azimuth_deg": aim, "tilt_deg": 0} for name, (aim, *_) in SECTORS.items()
    ]
    return {"cost": 0, "sectors": sectors, "links": [row for link in LINKS for row in rows(*link)]}


def make_sector_record(folder, overrides=None, names=None, has_buildings=True):
    ids = {site: (names or {}).get(site, site) for site in PLACES}
    buildings = {"input.buildings": str(folder / "buildings.geojson")} if has_buildings else {}
    scenario = load_scenario(write_village(folder, ids), buildings | (overrides or {}))
    network, exposed = trace_network(scenario), "ACDH" if scenario.settings.rules.survive else ""
    (folder / "plan.json").write_text(json.dumps(village_plan(ids) | {"exposed": [ids[site] for site in exposed]}))
    return record_of(scenario, EquipmentPlan(network, read_design(str(folder / "plan.json"), network).design))


def make_budget_record(folder, budget, values=VALUES):
    """The best of the village's plan that a budget buys, in its stages."""
    record = make_sector_record(folder, has_buildings=False)
    value = np.array([values.get(site, np.inf) for site in PLACES], float)
    network = replace(record.plan.network, value=value, budget=budget)
    design = within_budget(replace(network, budget=(sum(budget),)), record.plan.design)
    stages = tuple(EquipmentPlan(network, stage) for stage in earlier_stages(network, design))
    plan = EquipmentPlan(network, design, None, explain(network, design), earlier_stages=stages)
    return replace(record, plan=replace(plan, value_bound=1.25 * plan.value))
