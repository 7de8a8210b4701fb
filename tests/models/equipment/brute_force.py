"""The optimum of a tiny network by trying every plan, and seeded networks that are small enough for that.

It follows the model's definitions directly, and shares no code with any solver or with the verifier.
"""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import linprog

from fdflow.core.rules import PINNED_MBPS, Rules
from fdflow.models.equipment.network import NO_RADIO
from fdflow.scenario.products import Band, Block, Catalogue, Radio
from tests.models.equipment.networks import free_space

SLACK_MBPS = 1e-6


def optimum(network):
    """(sites unserved, sites exposed, cost) of the best plan; None if the pinned links cannot all work."""
    (costs, capacities), best = _cheapest_of_each(_all_equipment(network).values(), network), None
    for left_out, *promise in sorted(_all_promises(network), key=lambda promise: promise[0]):
        if best is not None and left_out > best[:2]:
            break
        cost = _least_cost(network, costs, capacities, *promise, below=best[2] if best else math.inf)
        best = (*left_out, cost) if math.isfinite(cost) else best
    return best


def dish_options(network, by_units):
    """What `brute_money` chooses from: each promise, and with `by_units` on each choice of radios by itself."""
    tables = _all_equipment(network)
    groups = {radios: [table] for radios, table in tables.items()} if by_units else {(): tables.values()}
    for radios, group in groups.items():
        costs, capacities = _cheapest_of_each(group, network)
        units = frozenset(unit for unit in enumerate(radios) if unit[1] != NO_RADIO)
        for _, is_root, served, protected in _all_promises(network):
            hopeful = _passes_cuts(network, capacities, *next(_cases(network, is_root, served, protected)))
            if hopeful.any():
                has_fibre = is_root & ~network.is_root
                floor = costs[hopeful.argmax()] + network.fibre_cost[has_fibre].sum()
                settle = partial(_least_cost, network, costs[hopeful], capacities[hopeful], is_root, served, protected)
                yield units, has_fibre, served | has_fibre, protected | has_fibre, floor, settle


def _least_cost(network, costs, capacities, is_root, served, protected, below=math.inf):
    """Of keeping one promise with any of this equipment and any relays. Infinite unless it is below that."""
    cases, least = list(_cases(network, is_root, served, protected)), math.inf
    passes = np.logical_and.reduce([_passes_cuts(network, capacities, *case) for case in cases])
    priced = network.can_relay & (network.relay_cost > 0)
    for is_paid in map(np.array, itertools.product(*((False, True)[: 1 + each] for each in priced & ~is_root))):
        relaying, hopeful = replace(network, can_relay=network.can_relay & (is_paid | ~priced)), passes.copy()
        fixed = network.fibre_cost[is_root & ~network.is_root].sum() + network.relay_cost[is_paid].sum()
        while hopeful.any() and (cost := costs[hopeful.argmax()] + fixed) < min(least, below):
            capacity = capacities[hopeful.argmax()]
            hopeful &= (capacities > capacity).any(axis=1)  # less capacity for more money cannot do better
            if _routes_within_hops(relaying, capacity, *cases[0]) and all(
                _routes(relaying, capacity, *case) for case in cases[1:]
            ):
                least = float(cost)
    return least


def _all_promises(network):
    """Every choice of fibre, of the sites to serve, and of those to protect."""
    choices = [
        ["idle" if not network.has_demand[site] else "unserved"]
        + ["served"] * bool(network.has_demand[site])
        + ["protected"] * bool(network.needs_protection[site])
        + ["fibre"] * bool(np.isfinite(network.fibre_cost[site]) and not network.is_root[site])
        for site in range(network.n_sites)
    ]
    for state in map(np.array, itertools.product(*choices)):
        left_out = int((state == "unserved").sum()), int(((state == "served") & network.needs_protection).sum())
        protected = state == "protected"
        yield left_out, network.is_root | (state == "fibre"), (state == "served") | protected, protected


def _all_equipment(network):
    """For every choice of radios, a row for each choice of settings: its cost, and the capacity of each arc."""
    choices = [
        [network.built_radio[link]]
        if network.is_pinned[link] and network.is_built[link]
        else [NO_RADIO] * (not network.is_pinned[link]) + [*np.flatnonzero(gain > 0)]
        for link, gain in enumerate(network.desired_gain)
    ]
    found = {}
    for radios in map(np.array, itertools.product(*choices)):
        links = np.flatnonzero(radios != NO_RADIO)
        if _obeys_site_rules(network, links):
            costs, capacities = _all_settings(network, links, radios[links])
            works = (capacities[:, np.repeat(network.is_pinned, 2)] >= PINNED_MBPS).all(axis=1)
            found[tuple(radios.tolist())] = np.column_stack([costs, capacities + network.wired_mbps.ravel()])[works]
    return found


def _cheapest_of_each(tables, network):
    """The least cost of each set of capacities in these tables, and that set; the cheapest first."""
    table = np.concatenate([np.zeros((0, 1 + 2 * network.n_links)), *tables])
    table = table[np.argsort(table[:, 0], kind="stable")]
    cheapest_of_each = {}
    for row in table:
        cheapest_of_each.setdefault(row[1:].tobytes(), row)
    table = np.array(list(cheapest_of_each.values())).reshape(-1, table.shape[1])
    return table[:, 0], table[:, 1:]


def _obeys_site_rules(network, links):
    most = np.broadcast_to(network.rules.max_neighbours, network.n_sites)
    for site in range(network.n_sites):
        others = [sum(ends) - site for ends in network.ends[links].tolist() if site in ends]
        bearings = [math.degrees(math.atan2(*(network.xyz_m[other] - network.xyz_m[site])[:2])) for other in others]
        angles = [abs((a - b + 180) % 360 - 180) for a, b in itertools.combinations(bearings, 2)]
        if len(others) > most[site] or min(angles, default=180) < network.rules.min_angle_deg - 1e-9:
            return False
    return True


def _settings(catalogue, radio):
    """Rows of width, lower edge, phase (2 for both), and the watts at each end."""
    band, rows = catalogue.band_of(radio), []
    for block, mhz in itertools.product(band.spectrum, radio.channel_mhz):
        eirp_dbm = band.max_eirp_dbm if block.max_eirp_dbm is None else block.max_eirp_dbm
        most_dbm = math.floor(min(radio.max_power_dbm, eirp_dbm - radio.gain_dbi))
        watts = [10 ** (dbm / 10 - 3) for dbm in range(math.ceil(radio.min_power_dbm), most_dbm + 1)]
        edges = block.low_mhz + mhz * np.arange((block.high_mhz - block.low_mhz) // mhz)
        rows += itertools.product([mhz], edges, range(3 if radio.full_duplex else 2), watts, watts)
    return np.array(rows).reshape(-1, 5)


def _bit_per_hz(radio, mhz, sinr, watts):
    best = np.zeros(len(sinr))
    for row, (sinr_db, bit_per_hz) in enumerate(zip(radio.mcs_sinr_db, radio.mcs_bit_per_hz, strict=True)):
        is_usable = sinr >= 10 ** (sinr_db / 10)
        if radio.mcs_max_power_dbm:
            is_usable &= watts <= 10 ** (radio.mcs_max_power_dbm[row] / 10 - 3)
        if radio.mcs_channel_mhz:
            is_usable &= mhz == radio.mcs_channel_mhz[row]
        best = np.maximum(best, bit_per_hz * is_usable)
    return best


def _outside_w(network, arc, radio, low_mhz, mhz):
    """For a dish without side lobes, on a level link."""
    sender, receiver = network.ends.flat[arc], network.ends.flat[arc ^ 1]
    aim_deg, total_w = math.degrees(math.atan2(*(network.xyz_m[sender] - network.xyz_m[receiver])[:2])), 0.0
    for site, centre_mhz, width_mhz, dbm, azimuth_deg in zip(*vars(network.outside).values(), strict=True):
        off_deg = (azimuth_deg - aim_deg + 180) % 360 - 180
        gain_dbi = radio.gain_dbi - min(12 * (off_deg / radio.beamwidth_deg) ** 2, radio.floor_db)
        shared_mhz = np.minimum(low_mhz + mhz, centre_mhz + width_mhz / 2) - np.maximum(
            low_mhz, centre_mhz - width_mhz / 2
        )
        watts = 10 ** ((dbm + (0 if math.isnan(azimuth_deg) else gain_dbi)) / 10 - 3)
        total_w += (site == receiver) * watts * shared_mhz.clip(min=0) / width_mhz
    return total_w


def _all_settings(network, links, kinds):
    """The cost, and the radio rate of each arc, for every combination of settings of these links."""
    if not len(links):
        return np.zeros(1), np.zeros((1, 2 * network.n_links))
    catalogue = network.catalogue
    radios = [catalogue.radios[kind] for kind in kinds]
    tables = [_settings(catalogue, radio) for radio in radios]
    picks = np.indices([len(table) for table in tables]).reshape(len(links), -1)
    mhz, low, phase, *watts = np.stack([table[pick].T for table, pick in zip(tables, picks, strict=True)], axis=1)
    arcs = (2 * links[:, None] + [0, 1]).ravel()
    gain = network.interference(arcs, kinds.repeat(2), arcs, kinds.repeat(2))
    places = list(itertools.product(range(len(links)), (0, 1)))
    rates = np.zeros((picks.shape[1], 2 * network.n_links))
    for now in (0, 1):
        sent_w = [watts[side][k] * ((phase[k] == 2) | (phase[k] == now ^ side)) for k, side in places]
        for victim, (k, _) in enumerate(places):
            radio, band = radios[k], catalogue.band_of(radios[k])
            heard_w = 10 ** ((radio.noise_figure_db - 174) / 10 - 3) * mhz[k] * 1e6
            heard_w = heard_w + _outside_w(network, arcs[victim], radio, low[k] + now * band.phase_1_offset_mhz, mhz[k])
            for source, (j, _) in enumerate(places):
                shared_mhz = np.minimum(low[k] + mhz[k], low[j] + mhz[j]) - np.maximum(low[k], low[j])
                share = np.maximum(shared_mhz / mhz[j], 10 ** (-band.rejection_db / 10))
                heard_w = heard_w + gain[victim, source] * share * sent_w[source]
            sinr = network.desired_gain[links[k], kinds[k]] * sent_w[victim] / heard_w
            time_share = (band.phase_share, 1 - band.phase_share)[now] if band.duplexing == "tdd" else 1.0
            rates[:, arcs[victim]] += _bit_per_hz(radio, mhz[k], sinr, sent_w[victim]) * mhz[k] * time_share
    cost = network.power_per_w * (watts[0] + watts[1]).sum(axis=0)
    cost += sum(
        radio.price for radio, is_new in zip(radios, network.built_radio[links] != kinds, strict=True) if is_new
    )
    cost += network.site_cost[np.unique(network.ends[links])].sum()
    for index, band in enumerate(catalogue.bands):
        here = np.array([radio.band == index for radio in radios])
        edges = np.sort(np.concatenate([low[here], (low + mhz)[here]]), axis=0)
        for start, end in itertools.pairwise(edges):
            is_used = ((low[here] <= start) & (end <= (low + mhz)[here])).any(axis=0)
            cost += band.price_per_mhz * (end - start) * is_used
    return cost, rates


def _cases(network, is_root, served, protected):
    """Which arcs work, which sites have fibre, and each site's share of its demand: first with nothing failed."""
    yield np.ones(2 * network.n_links, bool), is_root, 1.0 * served
    if not protected.any():
        return
    owed = network.survive_share * protected
    for link in range(network.n_links):
        yield (np.arange(network.n_links) != link).repeat(2), is_root, owed
    for site in range(network.n_sites if network.survive == "site" else 0):
        is_up = np.arange(network.n_sites) != site
        yield is_up[network.ends].all(axis=1).repeat(2), is_root & is_up, owed * is_up


def _directions(network):
    """For uplink and downlink: each arc's end that is further from the roots, its other end, demand, and fibre."""
    senders, receivers = network.ends.ravel(), network.ends[:, ::-1].ravel()
    return (
        (senders, receivers, network.uplink_mbps, network.rules.root_uplink_mbps),
        (receivers, senders, network.downlink_mbps, network.rules.root_downlink_mbps),
    )


def _passes_cuts(network, capacities, works, is_root, share):
    """Only saves time: no set of sites can get more than the arcs around it and its own fibre carry."""
    passes = np.ones(len(capacities), bool)
    for outer, inner, demand_mbps, fibre_mbps in _directions(network):
        lacking_mbps = share * demand_mbps - np.where(is_root, fibre_mbps, 0)
        passes &= _crosses_every_cut(capacities * works, outer, inner, lacking_mbps)
    return passes


def _crosses_every_cut(capacities, outer, inner, lacking_mbps):
    inside = np.array(list(itertools.product((False, True), repeat=len(lacking_mbps))))
    leaves = inside[:, outer] & ~inside[:, inner]
    return (capacities @ leaves.T >= np.where(inside, lacking_mbps, 0).sum(axis=1) - SLACK_MBPS).all(axis=1)


def _routes_within_hops(network, capacity, works, is_root, share):
    """Gives each site a depth for each direction. Traffic only steps to a lesser depth; a full root passes it on."""
    most = int(min(network.rules.max_hops, network.n_sites - 1))
    is_end = is_root & np.isinf(network.rules.root_uplink_mbps) & np.isinf(network.rules.root_downlink_mbps)
    depths = list(map(np.array, itertools.product(*([0] if end else range(most + 1) for end in is_end))))
    choices = []
    for outer, inner, demand_mbps, fibre_mbps in _directions(network):
        allowed = {frozenset(np.flatnonzero((depth[outer] > depth[inner]) & (capacity > 0))) for depth in depths}
        widest = [arcs for arcs in allowed if not any(arcs < others for others in allowed)]
        masks = np.array([np.isin(np.arange(len(works)), list(arcs)) for arcs in widest])
        lacking_mbps = share * demand_mbps - np.where(is_root, fibre_mbps, 0)
        choices.append(masks[_crosses_every_cut(masks * capacity, outer, inner, lacking_mbps)])
    return any(_routes(network, capacity, np.array(pair), is_root, share) for pair in itertools.product(*choices))


def _routes(network, capacity, works, is_root, share):
    """Whether uplink and downlink fit at once. `works` is by arc, or by direction and arc."""
    n_arcs, sites = len(capacity), np.arange(network.n_sites)[:, None]
    rows, limits = [np.hstack([np.eye(n_arcs)] * 2)], [capacity + SLACK_MBPS]
    for index, (outer, inner, demand_mbps, fibre_mbps) in enumerate(_directions(network)):
        net_out = np.zeros((network.n_sites, 2, n_arcs))
        net_out[:, index] = 1.0 * (sites == outer) - (sites == inner)
        net_out = net_out.reshape(network.n_sites, -1)
        rows += [net_out, -net_out]
        limits += [share * demand_mbps, np.where(is_root, np.minimum(fibre_mbps, 1e9), -share * demand_mbps)]
    passes_on = np.array([(network.can_relay | is_root)[inner] for _, inner, *_ in _directions(network)])
    bounds = [(0, None if is_open else 0) for is_open in (works & passes_on).ravel()]
    return linprog(np.zeros(2 * n_arcs), np.vstack(rows), np.concatenate(limits), bounds=bounds).status == 0


def tiny_network(seed):
    """Three or four sites on crowded air, with a random mix of all that the model has."""
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    n_sites = pick(3, 4)
    pairs = list(itertools.combinations(range(n_sites), 2))
    pairs = [pairs[index] for index in rng.permutation(len(pairs))[:4]]
    network = free_space(
        rng.uniform(0, 400, (n_sites, 2)),
        pairs,
        roots=pick((0,), (0,), (0, 1)) if n_sites == 4 else (0,),
        catalogue=_tiny_catalogue(pick, is_rich=n_sites == 3),
        uplink_mbps=rng.choice([0.0, 10.0, 20.0, 45.0], n_sites),
        downlink_mbps=rng.choice([15.0, 30.0, 50.0, 90.0], n_sites),
    )
    n_links = network.n_links
    is_relay = (np.arange(n_sites) == n_sites - 2) & (rng.random() < 0.25)
    built_radio = np.where(rng.random(n_links) < pick(0, 0, 0.4), rng.integers(2, size=n_links), NO_RADIO)
    is_blocked = (rng.random((n_links, 2)) < 0.15) & (built_radio[:, None] != np.arange(2))
    fibre_mbps = pick(math.inf, math.inf, math.inf, 100.0)
    return replace(
        network,
        uplink_mbps=network.uplink_mbps * ~is_relay,
        downlink_mbps=network.downlink_mbps * ~is_relay,
        fibre_cost=np.where(~network.is_root & (rng.random(n_sites) < 0.25), pick(700.0, 2500.0), np.inf),
        site_cost=rng.choice([0.0, 150.0], n_sites) * pick(0, 1),
        survive=pick(None, "link", "site"),
        survive_share=rng.choice([0.0, 0.3, 0.5, 0.5, 1.0], n_sites),
        desired_gain=network.desired_gain * ~is_blocked,
        wired_mbps=(rng.random((n_links, 1)) < pick(0, 0, 0.4)) * rng.choice([0.0, 25.0, 60.0], (n_links, 2)),
        built_radio=built_radio,
        is_pinned=(built_radio != NO_RADIO) & (np.cumsum(built_radio != NO_RADIO) == 1) & pick(False, True),
        power_per_w=pick(1.0, 1.0, 20_000.0),
        rules=Rules(
            max_hops=pick(math.inf, math.inf, 1.0, 2.0),
            max_neighbours=pick(math.inf, math.inf, math.inf, 1.0, 2.0),
            min_angle_deg=pick(0.0, 0.0, 0.0, 40.0),
            root_uplink_mbps=fibre_mbps,
            root_downlink_mbps=fibre_mbps,
        ),
    )


def tiny_uneven_network(seed):
    """Three sites, whose catalogue has blocks, unequal phases, step powers, and steps that differ by width.

    Steps and powers lie 1 dB apart, and each link's signal lies among them, so that every limit can decide.
    """
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    n_powers, widths, wide_mhz = pick((3, (20.0,), 20.0), (2, (20.0, 40.0), 40.0))
    blocks = Block(5000.0, 5000.0 + wide_mhz, pick(17.5, 18.0, 19.0)), Block(5100.0, 5120.0, pick(None, 19.0))
    band = Band("low", 5.0, 0.0, "tdd", blocks=blocks, phase_share=pick(0.2, 0.7), price_per_mhz=pick(0.0, 6.0))
    dish = Radio(
        name="dish", band=0, price=400.0, channel_mhz=widths, min_power_dbm=0, max_power_dbm=n_powers - 1,
        noise_figure_db=6.0, gain_dbi=18.0, beamwidth_deg=25.0, floor_db=pick(25.0, 40.0), cancellation_db=110.0,
        mcs_sinr_db=(10.0, 11.0, 12.0, 7.5, 8.5, 9.5)[: 3 * len(widths)],
        mcs_bit_per_hz=(2.0, 4.0, 8.0, 1.5, 3.5, 5.0)[: 3 * len(widths)],
        mcs_max_power_dbm=pick((math.inf, 1.0, 0.0), (2.0, 1.5, 1.0), (math.inf, 0.0, 0.0)) * len(widths),
        mcs_channel_mhz=(20.0, 20.0, 20.0, 40.0, 40.0, 40.0) if len(widths) > 1 else (),
    )  # fmt: skip
    dearer = replace(dish, name="dearer", price=650.0, max_power_dbm=1, mcs_max_power_dbm=())
    dearer = pick(dearer, replace(dish, name="dearer", price=650.0, max_power_dbm=1, full_duplex=True))
    network = free_space(
        rng.uniform(0, 400, (3, 2)),
        catalogue=Catalogue((band,), (dish, dearer)),
        uplink_mbps=rng.choice([0.0, 7.0, 15.0], 3),
        downlink_mbps=rng.choice([20.0, 45.0, 70.0], 3),
        power_per_w=pick(1.0, 20_000.0),
        survive=pick(None, None, "link"),
        survive_share=np.full(3, 0.3),
    )
    gain_db = dish.noise_dbm(20.0) + rng.uniform(9.5, 12.5, (network.n_links, 1)) + [0.0, pick(0.0, 2.0)]
    return replace(network, desired_gain=10 ** (gain_db / 10))


def _tiny_catalogue(pick, is_rich):
    """A dish, and a full-duplex radio or one in a second band. Three links can afford more settings than four."""
    band_mhz, widths, n_powers = pick(
        *([(40.0, (20.0, 40.0), 1), (40.0, (20.0,), 2), (20.0, (20.0,), 3)] if is_rich else []),
        (40.0, (20.0, 40.0), 1),
        (20.0, (20.0,), 2),
    )
    least_dbm = pick(-10, 0)
    dish = Radio(
        name="dish", band=0, price=400.0, channel_mhz=widths, min_power_dbm=least_dbm,
        max_power_dbm=least_dbm + n_powers - 1, noise_figure_db=6.0, gain_dbi=18.0, beamwidth_deg=25.0, floor_db=22.0,
        cancellation_db=pick(60.0, 80.0), mcs_sinr_db=(5.0, 11.0, 17.0, 23.0), mcs_bit_per_hz=(1.5, 3.0, 6.0, 9.0),
    )  # fmt: skip
    low = Band("low", 5.0, band_mhz, pick("tdd", "tdd", "fdd"), price_per_mhz=pick(0.0, 0.0, 12.0))
    high = Band("high", 28.0, 50.0, pick("tdd", "fdd"), price_per_mhz=pick(0.0, 3.0))
    full_duplex = replace(dish, name="full-duplex", price=650.0, cancellation_db=105.0, full_duplex=True)
    trunk = replace(
        dish, name="trunk", band=1, price=1100.0, channel_mhz=(50.0,), max_power_dbm=least_dbm, gain_dbi=26.0
    )
    return pick(Catalogue((low,), (dish, full_duplex)), Catalogue((low, high), (dish, trunk)))
