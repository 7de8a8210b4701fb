"""The cheapest tree with sectors that serves a tiny network, by trying every one, and networks small enough for that.

The verifier judges each try, and no solver's code is used. A *cell* is a set of links that units join, and so has one
channel. Traffic is never split, and a sector is level and aimed at one of its links or midway between two. So the cost
is that of a plan, and no bound may exceed it. Where `is_exact` holds, no tree is cheaper.
"""

import itertools
import math
from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np

from fdflow.core.rules import Rules
from fdflow.models.equipment.design import BOTH_PHASES, NO_UNIT, Design, built_design, with_relays
from fdflow.models.equipment.network import NO_RADIO
from fdflow.models.equipment.verifier import cost_breakdown, find_violations
from fdflow.scenario.products import Band, Catalogue, Client, Radio, Sector
from tests.models.equipment.networks import free_space

# No further link can mend these.
LASTING = {"radio", "capacity", "airtime", "power", "max_eirp_dbm", "sector_eirp_dbm", "width_deg", "max_links"}


def cheapest(network, clients_feed=True):
    """The cost of `cheapest_design`, or None if no tree serves every site."""
    design = cheapest_design(network, clients_feed)
    return None if design is None else cost_breakdown(network, design).total


def cheapest_design(network, clients_feed=True):
    """Without `clients_feed`, a client is never the end of its link that is nearer to the root."""
    assert network.survive is None, "a tree survives nothing"
    best, best_cost, alone = None, math.inf, {}
    layouts = [(_least_cost(network, layout), layout) for tree in _trees(network) for layout in _layouts(network, tree)]
    for least_cost, layout in sorted(layouts, key=lambda entry: entry[0]):
        if least_cost >= best_cost:
            break
        if clients_feed or not _has_feeding_client(network, layout):
            best, best_cost = _best_settings(network, layout, alone, best_cost) or (best, best_cost)
    return best


def sector_options(network, clients_feed):
    """What `brute_money` chooses from: each layout of each tree, which need not serve every site."""
    assert network.survive is None, "a tree survives nothing"
    alone = {}

    def settle(layout):
        return (_best_settings(network, layout, alone) or (None, math.inf))[1]

    for tree in _trees(network, may_leave_out=True):
        for layout in _layouts(network, tree):
            if clients_feed or not _has_feeding_client(network, layout):
                sites = layout.is_new_root, layout.served, layout.served
                yield _units(layout), *sites, _least_cost(network, layout), partial(settle, layout)


def _units(layout):
    """Facts that a later stage must share: the product at each end, and which ends at a site have one unit."""
    on_air = layout.rows(layout.has_radio)
    ends = list(zip(on_air.arcs.ravel().tolist(), on_air.unit_at.ravel().tolist(), strict=True))
    site, product = on_air.units.site, on_air.units.product
    pairs = (pair for pair in itertools.combinations(ends, 2) if site[pair[0][1]] == site[pair[1][1]])
    shared = {(arc, other_arc, unit == other) for (arc, unit), (other_arc, other) in pairs}
    return frozenset(shared | {(arc, product[unit]) for arc, unit in ends})


def _has_feeding_client(network, layout):
    is_inner = layout.downlink_mbps + layout.uplink_mbps[:, ::-1] > 0
    return (is_inner & (layout.at_ends(layout.units.product) >= len(network.catalogue.band_products))).any()


def _best_settings(network, layout, alone, below=math.inf):
    """The layout with its cheapest settings that hold, and its cost. None unless that is below this."""
    best, least_cost = None, _least_cost(network, layout)
    cells = [_settings_alone(network, layout.rows(rows), alone) for rows in _cells(layout)]
    for design in _together(network, layout.rows(~layout.has_radio), cells) if all(cells) else ():
        if (cost := cost_breakdown(network, design).total) < below:
            rules = {violation.rule for violation in find_violations(network, design)}
            if rules - {"pinned"}:
                break  # no setting mends these
            if rules:
                continue
            best, below = (design, cost), cost
        if below <= least_cost:
            break
    return best


def is_exact(network):
    """Whether each sector has one gain in every direction, so that its aim decides only which links it may have."""
    return all(not (each.floor_db or each.steered or each.horizontal_db) for each in network.catalogue.sectors)


def _trees(network, may_leave_out=False):
    """Each choice of fibre and of a link inwards for each site, with its traffic but with no units.

    A site that is left out may still relay.
    """
    choices = [
        ["root"]
        if network.is_root[site]
        else [*np.flatnonzero((network.ends == site).any(axis=1)).tolist()]
        + ["root"] * bool(np.isfinite(network.fibre_cost[site]))
        + ["unused"] * bool(may_leave_out or not network.has_demand[site])
        for site in range(network.n_sites)
    ]
    for inwards in itertools.product(*choices):
        links = np.array(sorted(link for link in inwards if not isinstance(link, str)), int)
        is_relay = (np.bincount(network.ends[links].ravel(), minlength=network.n_sites) > 1) & network.has_demand
        fates = [
            [False] if each == "unused" else [True, False][: 1 + (may_leave_out and relays and each != "root")]
            for each, relays in zip(inwards, is_relay.tolist(), strict=True)
        ]
        for served in (np.array(each) | ~network.has_demand for each in itertools.product(*fates)):
            if (traffic := _traffic(network, inwards, served)) is None:
                break
            yield replace(
                Design.empty(network),
                links=links,
                uplink_mbps=traffic[0, links],
                downlink_mbps=traffic[1, links],
                reserved_mbps=traffic.sum(axis=0)[links],
                is_new_root=np.array([each == "root" for each in inwards]) & ~network.is_root,
                served=served,
            )


def _traffic(network, inwards, served):
    """(direction, link, side), or None if the links from some site do not lead to a root."""
    traffic = np.zeros((2, network.n_links, 2))
    for site in (site for site, link in enumerate(inwards) if link != "unused"):
        at, seen = site, set()
        while (link := inwards[at]) != "root":
            if link == "unused" or at in seen:
                return None
            seen.add(at)
            side = int(network.ends[link, 1] == at)
            traffic[0, link, side] += network.uplink_mbps[site] * served[site]
            traffic[1, link, 1 - side] += network.downlink_mbps[site] * served[site]
            at = network.ends[link, 1 - side]
    return traffic


def _pairings(network, link):
    """The products that its two ends could have."""
    catalogue = network.catalogue
    found = {(NO_RADIO, NO_RADIO)} if network.wired_mbps[link].any() else set()
    for one in np.flatnonzero(np.append(network.desired_gain[link], network.sector_gain[link])).tolist():
        names = getattr(catalogue.products[one], "links_to", [catalogue.products[one].name])
        for other in (other for other, product in enumerate(catalogue.products) if product.name in names):
            found |= {(one, other), (other, one)}
    return sorted(found)


def _layouts(network, tree):
    """Each choice of products, and of the ends that share a sector. Units have no settings yet."""
    site, zero = network.ends[tree.links], np.zeros(1)
    for pairs in itertools.product(*(_pairings(network, link) for link in tree.links)):
        product = np.array(pairs, int).reshape(-1, 2)
        kinds = list(zip(site.flat, product.flat, strict=True))
        # An end of a sector starts a unit, or joins one that an earlier end has started.
        owners = [
            [first for first in range(end + 1) if kinds[first] == kinds[end]]
            if network.catalogue.is_sector(product.flat[end])
            else [NO_UNIT if product.flat[end] == NO_RADIO else end]
            for end in range(product.size)
        ]
        for label in itertools.product(*owners):
            if all(first == NO_UNIT or label[first] == first for first in label):
                unset = {"azimuth_deg": zero, "tilt_deg": zero, "power_dbm": zero, "channel": 0, "phase": 0}
                layout = Design.of_ends(tree, np.array(label, int).reshape(-1, 2), site=site, product=product, **unset)
                yield with_relays(network, layout)


def _least_cost(network, layout):
    """Each built sector is taken to be of use."""
    costs, built, products = cost_breakdown(network, layout), built_design(network).units, network.catalogue.products
    owned = sum(products[each].price for each in built.product[network.catalogue.is_sector(built.product)])
    return max(0.0, costs.radios - owned) + costs.fibre + costs.sites + costs.relays


def _cells(layout):
    graph = nx.Graph(layout.unit_at[layout.has_radio].tolist())
    return [np.isin(layout.unit_at[:, 0], list(units)) for units in nx.connected_components(graph)]


def _settings_alone(network, cell, known):
    """The cell with each of the settings that work when nothing else is on the air."""
    arrays = (cell.links, cell.unit_at, cell.units.product, cell.uplink_mbps, cell.downlink_mbps)
    if (key := tuple(array.tobytes() for array in arrays)) not in known:
        known[key] = [units for units in _settings(network, cell) if _may_hold(network, replace(cell, units=units))]
    return [replace(cell, units=units) for units in known[key]]


def _settings(network, cell):
    catalogue, units = network.catalogue, cell.units
    products, owner = [catalogue.products[each] for each in units.product], catalogue.products[cell.radio[0]]
    colour = nx.bipartite.color(nx.Graph(cell.unit_at.tolist()))
    first = np.array([colour[unit] for unit in range(len(units))])
    phases = [first, 1 - first] + [np.full(len(units), BOTH_PHASES)] * getattr(owner, "full_duplex", False)
    powers = [range(math.ceil(each.min_power_dbm), math.floor(each.max_power_dbm) + 1) for each in products]
    aims = [_azimuths(network, cell, unit, each) for unit, each in enumerate(products)]
    for channel, phase, power_dbm, azimuth_deg in itertools.product(
        catalogue.channels_of(owner), phases, itertools.product(*powers), itertools.product(*aims)
    ):
        numbers = {"power_dbm": np.array(power_dbm, float), "azimuth_deg": np.array(azimuth_deg, float)}
        yield replace(units, channel=np.full(len(units), channel), phase=phase, **numbers)


def _azimuths(network, cell, unit, product):
    """Those at which all its links are within its width."""
    if not isinstance(product, Sector):
        return [0]
    offset_m = (
        network.xyz_m[network.ends[cell.links, ::-1][cell.unit_at == unit]] - network.xyz_m[cell.units.site[unit]]
    )
    bearings = np.degrees(np.arctan2(offset_m[:, 0], offset_m[:, 1]))

    def turn_deg(start, end):
        return (end - start + 180) % 360 - 180

    fitting = [aim for aim in range(360) if (np.abs(turn_deg(aim, bearings)) <= product.width_deg / 2).all()]
    built = built_design(network).units
    owned = set(built.azimuth_deg[built.site == cell.units.site[unit]].tolist()) & set(fitting)
    if is_exact(network):
        return sorted({*fitting[:1], *owned})
    pairs = itertools.combinations_with_replacement(bearings, 2)
    return sorted({round(one + turn_deg(one, other) / 2) % 360 for one, other in pairs} & set(fitting) | owned)


def _may_hold(network, design):
    return not any(violation.rule in LASTING for violation in find_violations(network, design))


def _together(network, design, cells):
    """The design with each choice of one setting for each cell that leaves all links their rates."""
    if not cells:
        yield design.by_link()
        return
    for cell in cells[0]:
        if _may_hold(network, more := design.with_rows_of([cell])):
            yield from _together(network, more, cells[1:])


def tiny_sector_network(seed):
    """Three or four sites on one or two channels. An even seed has sectors for which `is_exact` holds."""
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    n_sites = pick(3, 4, 4)
    pairs = [(0, 1), *rng.permutation(list(itertools.combinations(range(n_sites), 2))[1:]).tolist()[:4]]
    places_m = np.vstack([(0, 0), rng.uniform((-350, 50), (350, 500), (n_sites - 1, 2))])
    network = free_space(
        places_m,
        pairs,
        catalogue=_tiny_catalogue(pick, is_flat=seed % 2 == 0, n_powers=pick(1, 2) if n_sites == 3 else 1),
        uplink_mbps=rng.choice([0.0, 5.0, 10.0], n_sites),
        downlink_mbps=rng.choice([10.0, 20.0, 45.0], n_sites),
    )
    has_demand = (np.arange(n_sites) != 1) | (rng.random() < 0.8)
    return replace(
        network,
        uplink_mbps=network.uplink_mbps * has_demand,
        downlink_mbps=network.downlink_mbps * has_demand,
        fibre_cost=np.where(~network.is_root & (rng.random(n_sites) < 0.2), pick(300.0, 1500.0), np.inf),
        site_cost=rng.choice([0.0, 80.0], n_sites) * pick(0, 1),
        relay_cost=rng.choice([0.0, 150.0, 600.0], n_sites),
        can_relay=rng.random(n_sites) < 0.8,
        wired_mbps=(rng.random((network.n_links, 1)) < pick(0, 0, 0.3)) * np.full(2, 30.0),
        power_per_w=0.0,
        rules=Rules(max_hops=pick(math.inf, math.inf, 2.0), max_neighbours=pick(math.inf, math.inf, 2.0)),
    )


def _tiny_catalogue(pick, is_flat, n_powers):
    band = Band("low", 5.0, pick(20.0, 40.0, 40.0), pick("tdd", "tdd", "fdd"), phase_share=pick(0.5, 0.75))
    unit = {
        "min_power_dbm": 0,
        "max_power_dbm": n_powers - 1,
        "noise_figure_db": 6.0,
        "cancellation_db": pick(70.0, 100.0),
    }
    steps = {"band": 0, "channel_mhz": (20.0,), "mcs_sinr_db": (5.0, 12.0, 20.0), "mcs_bit_per_hz": (2.0, 5.0, 8.0)}
    narrow = {"gain_dbi": 20.0, "beamwidth_deg": 15.0, "floor_db": 28.0}
    width_deg = pick(60.0, 120.0, 120.0)
    shape = (
        {}
        if is_flat
        else {"floor_db": 25.0} | pick({"beamwidth_deg": width_deg}, {"beamwidth_deg": 15.0, "steered": True})
    )
    sector = Sector(
        name="panel", price=pick(200.0, 350.0), gain_dbi=14.0, links_to=pick(("cpe",), ("cpe",), ("cpe", "panel")),
        max_links=pick(2, 3, 3), width_deg=width_deg, **unit, **steps, **shape,
    )  # fmt: skip
    dish = Radio(name="dish", price=400.0, **unit, **steps, **narrow)
    return Catalogue(
        (band,), pick((dish,), (dish,), ()), (sector,), (Client(name="cpe", price=100.0, **unit, **narrow),)
    )
