"""What a scenario was understood to be, in a few lines."""

import math
from itertools import product

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

from fdflow.core.arrays import Bools, Floats
from fdflow.core.rules import RULES
from fdflow.scenario.catalogue.link_budget import reach_m
from fdflow.scenario.findings import Findings, Notice, shown
from fdflow.scenario.links.length_limit import is_length_stated
from fdflow.scenario.model import Scenario, Sites, antenna_positions_m
from fdflow.scenario.outside import OutsideSignals
from fdflow.scenario.products import Band, BandProduct, Catalogue, Client, Radio, Sector
from fdflow.scenario.terrain.sight import describe_clutter
from fdflow.scenario.terrain.walls import has_raster_walls
from fdflow.scenario.weather import scenario_climate


def neighbour_distances_m(sites: Sites, rank: int) -> Floats:
    """How far each site is from its nearest neighbour (`rank` 1), or a later one if there are as many."""
    points = antenna_positions_m(sites)
    return np.asarray(KDTree(points).query(points, k=[max(min(rank, len(points) - 1), 1) + 1])[0][:, 0])


def describe(scenario: Scenario) -> dict[str, str]:
    """Some topics have several lines."""
    sites, settings = scenario.sites, scenario.settings
    limits = {rule.key: getattr(settings.rules, rule.key) for rule in RULES.values()}
    rules = [f"{key} {value:g}" for key, value in limits.items() if value]
    return {
        "sites": f"{len(sites.ids):,} sites, {sites.is_root.sum():,} of them roots, over "
        f"{np.ptp(sites.x_m) / 1000:.1f} by {np.ptp(sites.y_m) / 1000:.1f} km "
        f"around lat {np.median(sites.lat):.4f}, lon {np.median(sites.lon):.4f}",
        "antennas": f"{_span(sites.height_m)} m above the ground, which lies at {_span(sites.ground_m)} m",
        "demand": f"{sites.uplink_mbps.sum():,.10g} Mbit/s up and {sites.downlink_mbps.sum():,.10g} down, in all",
        "obstacles": _obstacles(scenario),
        "paths": _paths(scenario),
        "weather": describe_weather(scenario),
        "links": _links(scenario),
        **(describe_catalogue(scenario, scenario.catalogue) if scenario.catalogue else {"radio": _radio(scenario)}),
        **(
            {"outside": _outside(scenario.outside, scenario.catalogue)}
            if scenario.catalogue and scenario.outside
            else {}
        ),
        "rules": ", ".join(rules) or "none",
    }


def _outside(signals: OutsideSignals, catalogue: Catalogue) -> str:
    in_band = np.zeros(len(signals), bool)
    for band in catalogue.bands:
        for block, offset_mhz in product(band.spectrum, (0.0, band.phase_1_offset_mhz)):
            apart_mhz = np.abs(signals.centre_mhz - offset_mhz - (block.low_mhz + block.high_mhz) / 2)
            in_band |= apart_mhz < (signals.width_mhz + block.high_mhz - block.low_mhz) / 2
    return (
        f"signals of {signals.dbm.min():g} to {signals.dbm.max():g} dBm at {len(np.unique(signals.site)):,} of the "
        f"sites; {in_band.sum():,} of {len(signals):,} in the bands"
    )


def foresee(scenario: Scenario) -> tuple[Notice, ...]:
    """Troubles that lie in the settings rather than in the files, and that planning would run into."""
    findings = Findings()
    sites, reach_m = scenario.sites, scenario.settings.links.max_length_m
    is_listed = np.zeros(len(sites.ids), bool)
    for table in filter(
        None, (scenario.allowed, scenario.wired, scenario.built_or_required, scenario.long_links, scenario.path_gains)
    ):
        is_listed[table.senders] = is_listed[table.receivers] = True
    nearest_m = neighbour_distances_m(sites, 1)
    needs_link = ~sites.may_be_root & ((sites.uplink_mbps + sites.downlink_mbps > 0) | (scenario.catalogue is None))
    remedy = "Raise links.max_length_m"
    if not is_length_stated(scenario.settings):
        remedy = "No radio has a longer link to them either: add a relay, raise a mast, or bring fibre"
    for site in np.flatnonzero(~is_listed & needs_link):
        name = shown(sites.ids[site])
        if scenario.allowed is not None:
            findings.doubt("sites in no row of input.allowed_links cannot be served. Add links for them", name)
        elif nearest_m[site] > reach_m:
            message = f"sites with no neighbour within {reach_m:g} m cannot be served. {remedy}"
            findings.doubt(message, f"{name}: {nearest_m[site]:,.0f} m")
    for site in np.flatnonzero(_is_stranded(scenario, is_listed) & (nearest_m <= reach_m) & needs_link):
        message = f"sites that no chain of links within {reach_m:g} m joins to a root. {remedy}"
        findings.doubt(message, shown(sites.ids[site]))
    _doubt_site_rules(scenario, needs_link, findings)
    _doubt_values(scenario, findings)
    return findings.notices()


def _doubt_site_rules(scenario: Scenario, needs_link: Bools, findings: Findings) -> None:
    """The sites that `max_radios` or `can_relay` cuts off, whatever stands between them and the rest."""
    sites = scenario.sites
    has_room = np.ones(len(sites.ids), bool) if sites.max_radios is None else sites.max_radios != 0
    needs_radio = needs_link & ~np.isin(np.arange(len(sites.ids)), scenario.wired.receivers)
    for site in np.flatnonzero(needs_radio & ~has_room):
        message = "sites with demand and a max_radios of 0 cannot be served. Raise it, or give them a wire or fibre"
        findings.doubt(message, shown(sites.ids[site]))
    can_feed = (sites.may_be_root | sites.may_relay) & has_room
    if can_feed.all():
        return
    is_cut_off = _has_neighbour(scenario, np.ones_like(can_feed)) & ~_has_neighbour(scenario, can_feed)
    for site in np.flatnonzero(needs_radio & has_room & is_cut_off):
        findings.doubt(
            "sites in reach only of others that may not relay, or have no room for a radio, cannot be served. Give a "
            "neighbour can_relay = yes and a max_radios above 1, or add a relay",
            shown(sites.ids[site]),
        )


def _doubt_values(scenario: Scenario, findings: Findings) -> None:
    values, catalogue = scenario.sites.value, scenario.catalogue
    if values is None or catalogue is None or scenario.settings.cost.stages or np.isnan(values).all():
        return
    if np.nanmax(values) < catalogue.price_unit:
        findings.doubt(
            "every site's value is below the price of any radio, so none of those sites pays. Give what each is worth "
            'over the years, set cost.budget, or call the column "unused" under [columns.sites]'
        )


def _has_neighbour(scenario: Scenario, among: Bools) -> Bools:
    """Whether each site has another of these within the length limit, or in a table of links."""
    found, xyz_m = np.zeros(len(among), bool), antenna_positions_m(scenario.sites)
    if scenario.allowed is None:
        nearest_m = KDTree(xyz_m[among]).query(xyz_m, k=2)[0]  # each of those is its own nearest
        found = np.where(among, nearest_m[:, 1], nearest_m[:, 0]) <= scenario.settings.links.max_length_m
    for table in filter(None, (scenario.allowed, scenario.built_or_required, scenario.long_links)):
        found[table.receivers[among[table.senders]]] = True
    return found


def _is_stranded(scenario: Scenario, is_listed: Bools) -> Bools:
    """By distance on the map alone. A triangulation holds every shortest gap between two groups of sites."""
    sites, count = scenario.sites, len(scenario.sites.ids)
    if scenario.allowed is not None or count < 3:
        return np.zeros(count, bool)
    points_m = np.column_stack([sites.x_m, sites.y_m])
    triangles = Delaunay(points_m, qhull_options="QJ").simplices if count > 3 else np.array([[0, 1, 2]])
    first, second = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    is_near = np.hypot(*(points_m[first] - points_m[second]).T) <= scenario.settings.links.max_length_m
    graph = coo_array((np.ones(is_near.sum()), (first[is_near], second[is_near])), (count, count))
    group = connected_components(graph, directed=False)[1]
    return ~np.isin(group, group[sites.may_be_root | is_listed])


def _span(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{value:.1f}" for value in (values.min(), values.max())))


def _obstacles(scenario: Scenario) -> str:
    parts = []
    if buildings := scenario.buildings:
        parts.append(f"{len(buildings.top_m):,} building polygons with tops at {_span(buildings.top_m)} m")
    if surface := scenario.surface:
        tops_m = _span(surface.top_m[~np.isnan(surface.top_m)])
        parts.append(f"a surface at {tops_m} m, in cells of {surface.cell_m:g} m")
    if clutter := describe_clutter(scenario):
        parts.append(clutter)
    return "; ".join(parts) or "none: free space"


def _paths(scenario: Scenario) -> str:
    models = scenario.settings.propagation
    if scenario.paths is not None:
        return "those of input.paths"
    if not models.reflections:
        return "direct ones alone"
    has_walls = scenario.buildings or has_raster_walls(scenario)
    faces = f"{models.material} buildings and the ground" if has_walls else "the ground"
    return f"direct, and with up to {models.reflections} bounce{'s' * (models.reflections > 1)} off {faces}"


def describe_weather(scenario: Scenario) -> str:
    settings, climate = scenario.settings, scenario_climate(scenario)
    guess = " (a cautious figure for the latitude)" * (settings.propagation.rain_mm_per_h is None)
    fades = [f"rain of {climate.rain_mm_per_h:g} mm/h{guess}"] * (climate.rain_mm_per_h > 0)
    fades += ["multipath fading"] * (climate.layering is not None)
    borne = f"{settings.rules.availability_percent:g} % of the year in {' and '.join(fades)}" if fades else "none"
    return f"{borne}; a margin of {settings.radio.fade_margin_db:g} dB{'; no gas' * (not settings.propagation.gas)}"


def _links(scenario: Scenario) -> str:
    counts = {
        "forbidden": len(scenario.forbidden.senders),
        "wired": len(scenario.wired.senders),
        "built": len(scenario.built.senders),
        "pinned": int(scenario.built.values.sum()),
        "required": len(scenario.required.senders),
        "with a path gain": len(scenario.path_gains.senders),
    }
    listed = [f"{count:,} {kind}" for kind, count in counts.items() if count]
    if scenario.allowed is not None:
        return ", ".join([f"only the {len(scenario.allowed.senders):,} allowed", *listed]) + " (each direction counts)"
    clear = f"clear paths up to {scenario.settings.links.max_length_m:g} m"
    if n_long := len(scenario.long_links.senders) // 2:
        clear += f", and {n_long:,} longer for the sites that need them"
    return f"{clear}; {', '.join(listed)} (each direction counts)" if listed else clear


def _radio(scenario: Scenario) -> str:
    radio, rate = scenario.settings.radio, scenario.rate
    curve = "Shannon's rate"
    curve += f" less {rate.shannon_gap_db:g} dB" if rate.shannon_gap_db else ""
    curve += f" up to {rate.max_bit_per_hz:g} bit/s/Hz" if rate.max_bit_per_hz < math.inf else ""
    if rate.mcs_sinr_db:
        curve = f"{len(rate.mcs_sinr_db)} MCS steps up to {rate.mcs_bit_per_hz[-1] * rate.subchannel_mhz:g} Mbit/s"
    return (
        f"{radio.frequency_ghz:g} GHz, {radio.subchannels} subchannels of {radio.subchannel_mhz:g} MHz, "
        f"{radio.duplex} duplex, {(scenario.antenna_pattern or scenario.settings.antenna).gain_dbi:g} dBi, {curve}"
    )


def describe_catalogue(scenario: Scenario, catalogue: Catalogue) -> dict[str, str]:
    topics = {
        "bands": "\n".join(_band(band, scenario) for band in catalogue.bands),
        "radios": "\n".join(_dish(scenario, catalogue, radio) for radio in catalogue.radios),
        "sectors": "\n".join(_sector(scenario, catalogue, sector) for sector in catalogue.sectors),
        "clients": "\n".join(_client(scenario, client) for client in catalogue.clients),
        "fibre": _fibre(scenario),
        "site costs": _site_costs(scenario),
        "relays": _relays(scenario),
        "survival": _survival(scenario),
        "built": _built(scenario, catalogue),
        "values": _values(scenario),
        "budget": _budget(scenario),
        "masts": _masts(scenario),
        "dropped": f"{n:,} of the sites" if (n := scenario.sites.is_dropped.sum()) else "",
    }
    return {topic: text for topic, text in topics.items() if text}


def _money(amounts: Floats | float, scenario: Scenario) -> str:
    ends = dict.fromkeys(f"{amount:,.10g}" for amount in (np.min(amounts), np.max(amounts)))
    return f"{' to '.join(ends)} {scenario.settings.cost.currency}".rstrip()


def _band(band: Band, scenario: Scenario) -> str:
    parts = [f"{band.frequency_ghz:g} GHz", f"{band.width_mhz:g} MHz", band.duplexing.upper()]
    parts += [f"{100 * band.phase_share:g} % of the time in phase 0"] * (band.phase_share != 0.5)
    parts += [" and ".join(f"{each.low_mhz:g} to {each.high_mhz:g}" for each in band.blocks)] * bool(band.blocks)
    eirp_dbm, sector_dbm = np.max([band.eirp_limits_dbm(block) for block in band.spectrum], axis=0)
    parts += [f"EIRP up to {eirp_dbm:g} dBm"] * math.isfinite(eirp_dbm)
    parts += [f"from a sector up to {sector_dbm:g} dBm"] * bool(sector_dbm != eirp_dbm and scenario.settings.sectors)
    parts += [f"{_money(band.price_per_mhz, scenario)} a MHz"] * (band.price_per_mhz > 0)
    return f"{band.name}: {', '.join(parts)}"


def _air(catalogue: Catalogue, product: BandProduct) -> str:
    powers_dbm, widths_mhz = catalogue.powers_dbm(product), "/".join(f"{width:g}" for width in product.channel_mhz)
    return f"{widths_mhz} MHz, {powers_dbm[0]} to {powers_dbm[-1]} dBm, {product.gain_dbi:g} dBi"


def _top_mbps(product: BandProduct) -> float:
    """If it had all the time."""
    return float(max(mhz * product.steps(mhz).bit_per_hz[-1] for mhz in product.channel_mhz))


def _dish(scenario: Scenario, catalogue: Catalogue, radio: Radio) -> str:
    band = catalogue.band_of(radio)
    share = sum(band.phase_shares) if radio.full_duplex else min(band.phase_shares)
    parts = [
        f"{_money(radio.price, scenario)} a link in {band.name}{', full duplex' * radio.full_duplex}",
        _air(catalogue, radio),
        f"up to {share * _top_mbps(radio):,.0f} Mbit/s each way",
        f"reaches {reach_m(scenario, catalogue, radio) / 1000:,.3g} km",
    ]
    return f"{radio.name}: {', '.join(parts)}"


def _sector(scenario: Scenario, catalogue: Catalogue, sector: Sector) -> str:
    band = catalogue.band_of(sector)
    one_mbps, other_mbps = (f"{share * _top_mbps(sector):,.0f}" for share in band.phase_shares)
    rates = "each way" if one_mbps == other_mbps else f"one way and {other_mbps} the other"
    reaches = (
        f"{other.name} at {reach_m(scenario, catalogue, sector, other) / 1000:,.3g} km"
        for other in catalogue.partners(sector)
    )
    return (
        f"{sector.name}: {_money(sector.price, scenario)} a unit in {band.name}{', steered' * sector.steered}, "
        f"{_air(catalogue, sector)}, up to {one_mbps} Mbit/s {rates}\n"
        f"  shared by up to {sector.max_links:,} links within {sector.width_deg:g}°; reaches {', '.join(reaches)}"
    )


def _client(scenario: Scenario, client: Client) -> str:
    return (
        f"{client.name}: {_money(client.price, scenario)} a unit, {client.min_power_dbm:g} to "
        f"{client.max_power_dbm:g} dBm, {client.gain_dbi:g} dBi"
    )


def _fibre(scenario: Scenario) -> str:
    sites = scenario.sites
    if sites.fibre_cost is None or not (is_offered := sites.may_be_root & ~sites.is_root).any():
        return "none on offer"
    return f"on offer at {is_offered.sum():,} of the sites, for {_money(sites.fibre_cost[is_offered], scenario)}"


def _site_costs(scenario: Scenario) -> str:
    sites, costs = scenario.sites, "none"
    if sites.site_cost is not None and (is_paid := sites.site_cost > 0).any():
        costs = f"{_money(sites.site_cost[is_paid], scenario)} at {is_paid.sum():,} of the sites"
    relays = (~sites.is_root & (sites.uplink_mbps + sites.downlink_mbps == 0)).sum()
    return f"{costs}; {relays:,} without demand may serve as relays" if relays else costs


def _relays(scenario: Scenario) -> str:
    sites, is_allowed = scenario.sites, scenario.sites.may_relay & ~scenario.sites.is_root
    if not is_allowed.any():
        return "no site but a root may pass on traffic"
    own = np.full(len(sites.ids), np.nan) if sites.relay_cost is None else sites.relay_cost
    costs = np.nan_to_num(own[is_allowed], nan=scenario.settings.cost.relay)
    price = f"for {_money(costs, scenario)} each" if costs.any() else "at no cost"
    return f"{is_allowed.sum():,} of the {(~sites.is_root).sum():,} sites that are no roots may relay, {price}"


def _built(scenario: Scenario, catalogue: Catalogue) -> str:
    if not len(units := scenario.built_units):
        return ""
    is_sector = catalogue.is_sector(units.product)
    known = {"the channel": units.centre_mhz, "the phases": units.phase, "both powers": units.power_dbm}
    counts = [f"{name} of {np.isfinite(values).all(axis=1).sum():,}" for name, values in known.items()]
    counts += [f"a measured level of {n:,}"] if (n := np.isfinite(units.heard_dbm).any(axis=1).sum()) else []
    n_sectors = len(np.unique(units.unit[is_sector]))
    sectors = f" and {n_sectors:,} sector{'s' * (n_sectors > 1)}" if n_sectors else ""
    return f"{len(units):,} link{'s' * (len(units) > 1)}{sectors}; known are {', '.join(counts)}"


def _values(scenario: Scenario) -> str:
    sites = scenario.sites
    has_demand = sites.uplink_mbps + sites.downlink_mbps > 0
    if sites.value is None or not (has_value := has_demand & np.isfinite(sites.value)).any():
        return ""
    values, n_others = sites.value[has_value], (has_demand & ~has_value).sum()
    stated = f"{_money(values, scenario)} at {len(values):,} of the sites, {_money(values.sum(), scenario)} in all"
    return f"{stated}; the {n_others:,} without one come first" if n_others else stated


def _budget(scenario: Scenario) -> str:
    stages = scenario.settings.cost.stages
    if len(stages) < 2:
        return "".join(_money(amount, scenario) for amount in stages)
    return f"{_money(sum(stages), scenario)} in {len(stages)} stages: {' + '.join(f'{each:,.10g}' for each in stages)}"


def _masts(scenario: Scenario) -> str:
    sites, price = scenario.sites, scenario.settings.cost.mast_per_m
    if sites.max_height_m is None:
        return ""
    if price is None:
        return "none is raised, since cost.mast_per_m is not set"
    rise_m = (sites.max_height_m - sites.height_m)[sites.max_height_m > sites.height_m]
    most = f", by up to {rise_m.max():.1f} m, for {_money(price, scenario)} a metre" if len(rise_m) else ""
    return f"{len(rise_m):,} of the antennas may be raised{most}"


def _survival(scenario: Scenario) -> str:
    rules, own = scenario.settings.rules, scenario.sites.survive_share
    if rules.survive is None:
        return "not asked for"
    failures = "any one link" if rules.survive == "link" else "any one link, site or root"
    n_own = 0 if own is None else np.isfinite(own).sum()
    others = f"; {n_own:,} of the sites state their own share" if n_own else ""
    return f"of {failures}, with {100 * rules.survive_share:g} % of each site's demand{others}"
