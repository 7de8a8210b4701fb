"""How the links, sectors and sites of a plan from a catalogue are told apart."""

import colorsys

import numpy as np
from scipy.spatial import KDTree

from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.digest import relays_matter
from fdflow.models.equipment.report.materials import Channel, channels_in_use
from fdflow.models.equipment.report.sector_table import sector_ends, sector_units
from fdflow.report import colours
from fdflow.report.colours import ALERT, INK, N_DISTINCT, NEUTRAL, RISK, distinct_colour
from fdflow.report.drawing import Colouring, Drawing, SiteMark, Strokes, Wedges
from fdflow.report.tables import TablesOf

_FIBRE, _EXPOSED = "#ffd43b", "#f28c1b"
_GOLDEN_TURN = 0.382  # steps of this much of the colour wheel never meet
_WEDGE_SHARE = 0.3  # of a usual sector's longest link, or of twice the way to the next site with sectors
_WEDGE_STEP = 0.35  # by which a wedge is larger than one that covers it
_OUTAGE_STEPS_MIN = (5.3, 15, 53, 530)  # a year has 5.3 minutes at 99.999 %, and 53 at 99.99 %


def draw(tables: TablesOf[EquipmentPlan]) -> Drawing:
    sites, network = tables.record.scenario.sites, tables.record.plan.network
    ends = (axis[end] for end in (tables.senders, tables.receivers) for axis in (sites.x_m, sites.y_m))
    return Drawing(
        strokes=Strokes(*ends),
        is_one_way=False,
        is_spare=tables.links["use"].to_numpy() == "spare",
        wires=network.ends[network.wired_mbps.any(axis=1)],
        colourings=colourings(tables),
        marks=site_marks(tables),
        wedges=_wedges(tables) if len(tables.sectors) else Wedges(),
    )


def colourings(tables: TablesOf[EquipmentPlan]) -> dict[str, Colouring]:
    arcs = {
        "radio": _by_radio(tables),
        "channel": _by_channel(tables),
        "load": colours.by_load(tables),
        "cluster": colours.by_cluster(tables),
    }
    if len(tables.sectors):  # the first legend must explain the wedges
        arcs = {"channel": arcs["channel"]} | arcs
    if tables.failures.by_link.any():
        arcs["failure"] = colours.by_failure(tables)
    if tables.links["weather_outage_min"].notna().any():
        arcs["weather"] = _by_weather(tables)
    if (tables.links["status"] == "built").any():
        arcs["status"] = colours.by_status(tables)
    return arcs


def channel_colours(channels: list[Channel]) -> list[str]:
    """The channels with most links get the colours that differ most. Any beyond those get paler ones."""
    busiest_first = np.argsort([-len(channel.rows) for channel in channels], kind="stable")
    ranks = busiest_first.argsort().tolist()
    return [distinct_colour(rank) if rank < N_DISTINCT else _pale_colour(rank) for rank in ranks]


def _pale_colour(index: int) -> str:
    shade = colorsys.hls_to_rgb(index * _GOLDEN_TURN, 0.66, 0.7)
    return "#" + bytes(round(255 * part) for part in shade).hex()


def site_marks(tables: TablesOf[EquipmentPlan]) -> list[SiteMark]:
    """The kinds of site that the plan has, in drawing order."""
    design, role = tables.record.plan.design, tables.sites["role"].to_numpy()
    is_relay = (role == "relay") | design.is_relay & relays_matter(tables.record.plan.network)
    marks = [
        SiteMark("unused site", "circle", 0.7, NEUTRAL, "white", role == "unused"),
        SiteMark("site", "circle", 1.0, "white", INK, (role == "site") & design.served & ~design.exposed & ~is_relay),
        SiteMark("relay", "diamond", 1.5, INK, INK, is_relay),
        SiteMark("root", "square", 1.7, INK, INK, tables.record.plan.network.is_root),
        SiteMark("new fibre", "square", 1.9, _FIBRE, INK, design.is_new_root),
        SiteMark("exposed", "triangle", 1.7, _EXPOSED, INK, design.exposed),
        SiteMark("unserved", "x", 1.8, ALERT, ALERT, ~design.served),
    ]
    return [mark for mark in marks if mark.sites.any()]


def _wedges(tables: TablesOf[EquipmentPlan]) -> Wedges:
    network, design, by_channel = (
        tables.record.plan.network,
        tables.record.plan.design,
        _by_channel(tables).link_colours,
    )
    units, width_deg = design.units.take(sector_units(network, design)), tables.sectors["width_deg"].to_numpy()
    ring = np.full(len(units), -1)
    for sector in np.argsort(-width_deg, kind="stable"):
        apart_deg = np.abs((units.azimuth_deg - units.azimuth_deg[sector] + 180) % 360 - 180)
        overlaps = (units.site == units.site[sector]) & (apart_deg < (width_deg + width_deg[sector]) / 2)
        ring[sector] = np.setdiff1d(np.arange(overlaps.sum()), ring[overlaps])[0]
    masts_m = network.xyz_m[np.unique(units.site), :2]
    apart_m = KDTree(masts_m).query(network.xyz_m[units.site, :2], k=2)[0][:, 1]
    return Wedges(
        site=units.site,
        azimuth_deg=units.azimuth_deg,
        width_deg=width_deg,
        size=1 + _WEDGE_STEP * ring,
        colours=tuple(by_channel[ends[0] // 2] for ends in sector_ends(network, design)),
        radius_m=_WEDGE_SHARE * float(np.median(np.minimum(tables.sectors["longest_link_m"], 2 * apart_m))),
    )


def _by_radio(tables: TablesOf[EquipmentPlan]) -> Colouring:
    design, radios = tables.record.plan.design, tables.record.plan.network.catalogue.band_products
    return Colouring(
        title="Radio",
        caption="The sector, or the dish at both ends" if len(tables.sectors) else "The radio at both ends",
        labels=(*(radio.name for radio in radios), "wire"),
        colours=(*map(distinct_colour, range(len(radios))), NEUTRAL),
        classes=np.where(design.has_radio, design.radio, len(radios)),
    )


def _by_channel(tables: TablesOf[EquipmentPlan]) -> Colouring:
    bands, channels = tables.record.plan.network.catalogue.bands, channels_in_use(tables.record.plan)
    classes = np.full(len(tables.links), len(channels))
    for place, channel in enumerate(channels):
        classes[channel.rows] = place
    return Colouring(
        title="Channel",
        caption="Band, channel / width in MHz, and its links",
        labels=(*(f"{bands[each.band].name} {each.number}/{each.width_mhz:g}" for each in channels), "wire"),
        colours=(*channel_colours(channels), NEUTRAL),
        classes=classes,
    )


def _by_weather(tables: TablesOf[EquipmentPlan]) -> Colouring:
    outage_min = tables.links["weather_outage_min"].fillna(0).to_numpy()
    return Colouring(
        title="Weather",
        caption="Minutes a year that rain and multipath take the link out",
        labels=(*(f"≤ {top:g}" for top in _OUTAGE_STEPS_MIN), f"> {_OUTAGE_STEPS_MIN[-1]:g}"),
        colours=(NEUTRAL, *RISK[: len(_OUTAGE_STEPS_MIN)]),
        classes=np.searchsorted(_OUTAGE_STEPS_MIN, outage_min),
    )
