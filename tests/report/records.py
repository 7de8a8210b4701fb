"""A small town with a plan laid out by hand.

    C <- B          R is the root. R>A>B>C>R is a one-way ring.
    v    ^          D hangs on R by a link each way, and E on D by a wire.
E = D = R -> A      U, far to the east, is out of reach.
"""

import numpy as np
import pandas as pd
from pyproj import Transformer

from fdflow.core.plans import Unserved
from fdflow.engine.record import RecordOf
from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.plan import Plan
from fdflow.physics.obstacles import Buildings
from fdflow.physics.rates import RateModel
from fdflow.scenario.model import LinkTable, Scenario, Sites
from fdflow.scenario.settings.keys import Settings
from tests.builders import PLAIN_PHYSICS, make_allocation

# The town lies 150 km east of the frame's meridian at 60° N, where grid north is 2.3° east of true north.
CRS = "+proj=tmerc +lat_0=60 +lon_0=10 +x_0=-150000 +ellps=WGS84"
PLACES = {
    "R": (0, 0, 30),
    "A": (200, 0, 20),
    "B": (200, 200, 40),
    "C": (0, 200, 30),
    "D": (-200, 0, 30),
    "E": (-400, -100, 30),
    "U": (900, 100, 30),
}
ROWS = {  # powers, uplink, downlink
    "R>A": ([0.01, 0, 0, 0], 0, 30),
    "A>B": ([0.01, 0.001, 0, 0], 10, 20),
    "B>C": ([0, 0, 0.01, 0], 20, 10),
    "C>R": ([0, 0.01, 0, 0], 30, 0),
    "R>D": ([0.01, 0, 0, 0], 0, 20),
    "D>R": ([0, 0, 0.01, 0], 20, 0),
    "D>E": ([0, 0, 0, 0], 0, 10),
    "E>D": ([0, 0, 0, 0], 10, 0),
}
HOSTILE = {
    "R": "</script><script>window.hacked=1</script>",
    "A": '<img src=x onerror="window.hacked=1">',
    "B": '=HYPERLINK("x";"y"),@a',
    "C": "$$x$$ $[name] {{7*7}} &lt; ]]>",
    "D": "007",
    "E": "Süd 渋谷\x0b",
    "U": "<b>NA</b>",
}


def square(x_m, y_m, side_m):
    return [(x_m, y_m), (x_m + side_m, y_m), (x_m + side_m, y_m + side_m), (x_m, y_m + side_m), (x_m, y_m)]


def make_buildings(*buildings):
    """Each is (top, outline, *courtyards)."""
    rings = [ring for _, *rings in buildings for ring in rings]
    return Buildings(
        xy_m=np.array([corner for ring in rings for corner in ring], float).reshape(-1, 2),
        ring_offsets=np.cumsum([0, *map(len, rings)]),
        building_offsets=np.cumsum([0, *(len(building) - 1 for building in buildings)]),
        top_m=np.array([building[0] for building in buildings], float),
    )


# A wall 10 m south of the link R>A reflects it half way.
WALLED = make_buildings((50, square(70, -70, 60)))


def link_table(links, value):
    ends = np.array([[list(PLACES).index(site) for site in link.split(">")] for link in links.split()], np.int64)
    senders, receivers = ends.reshape(-1, 2).T
    return LinkTable(senders, receivers, np.full(len(senders), value))


def plain_settings(document):
    """With the plain physics wherever the document states no other."""
    document = {"input": {"sites": "sites.csv"}} | document
    for key, value in PLAIN_PHYSICS.items():
        section, name = key.split(".")
        document[section] = {name: value} | document.get(section, {})
    return Settings.model_validate(document)


def make_scenario(names=None, settings=None, built="", ground_m=0.0, **fields):
    x_m, y_m, height_m = np.array(list(PLACES.values()), float).T
    lon, lat = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True).transform(x_m, y_m)
    is_root = np.arange(len(PLACES)) == 0
    ids = tuple((names or {}).get(site, site) for site in PLACES)
    demand_mbps = 10.0 * ~is_root
    defaults = {
        "settings": plain_settings({"name": "town", "radio": {"subchannels": 4}} | (settings or {})),
        "crs": CRS,
        "sites": Sites(ids, lat, lon, x_m, y_m, height_m, np.full(len(ids), ground_m), is_root, *[demand_mbps] * 2),
        "rate": RateModel(),
        "buildings": make_buildings((12, square(40, 40, 120), square(70, 70, 60)), (6, square(90, 90, 20))),
        "wired": link_table("D>E E>D", 1000.0),
        "built": link_table(built, 0.0),
    }
    return Scenario(**defaults | fields)


def make_record(rows=ROWS, unserved="U", lower_bound=120.0, **scenario_fields):
    scenario = make_scenario(**scenario_fields)
    plain = trace_city(make_scenario(**scenario_fields | {"names": None}))
    ids = dict(zip(PLACES, scenario.sites.ids, strict=True))
    reasons = {
        ids[site]: Unserved("no-path", f"{ids[site]} sees no site.", "Add a relay.") for site in unserved.split()
    }
    plan = Plan(trace_city(scenario), make_allocation(plain, rows, unserved), lower_bound, reasons)
    return RecordOf(
        scenario=scenario,
        plan=plan,
        site_cluster=np.array([0, 0, 0, 0, 1, 1, -1]),
        clusters=pd.DataFrame({"cluster": [0, 1], "search_cost": [130.0, 70.0], "milp_cost": [110.0, 60.0]}),
        convergence=pd.DataFrame(
            [
                ("clusters", 2.0, plan.cost + 20, 1, False),
                ("repair", 3.0, plan.cost + 40, 1, True),
                ("windows", 5.0, plan.cost + 10, 1, True),
                ("windows", 8.0, plan.cost, 1, True),
            ],
            columns=["stage", "elapsed_s", "cost", "unserved", "holds"],
        ),
        stage_seconds={"channels": 1.0, "clusters": 1.0, "coordination": 6.0, "bound": 0.5},
        bound_scope="It covers every candidate link.",
    )
