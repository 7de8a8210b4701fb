"""How the links, sectors and sites of a plan from a catalogue are told apart."""

import colorsys
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fdflow.core.arrays import Bools, Ints
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.digest import relays_matter
from fdflow.models.equipment.report.materials import Channel, channels_in_use, is_bought
from fdflow.models.equipment.report.sector_table import sector_ends, sector_units
from fdflow.report import colours
from fdflow.report.colours import ALERT, INK, MUTED, N_DISTINCT, NEUTRAL, PAPER, RISK, distinct_colour
from fdflow.report.drawing import Colouring, Drawing, SiteMark, Strokes, Wedges
from fdflow.report.tables import TablesOf
from fdflow.scenario.channel_table import NO_CHANNEL

_FIBRE, _EXPOSED, _RETUNED = "#ffd43b", "#f28c1b", "#14aebf"
_GOLDEN_TURN = 0.382  # steps of this much of the colour wheel never meet
_WEDGE_SHARE = 0.3  # of a usual sector's longest link, or of twice the way to the next site with sectors
_WEDGE_STEP = 0.35  # by which a wedge is larger than one that covers it
_OUTAGE_STEPS_MIN = (5.3, 15, 53, 530)  # a year has 5.3 minutes at 99.999 %, and 53 at 99.99 %


def draw(tables: TablesOf[EquipmentPlan]) -> Drawing:
    sites, network, design = tables.record.scenario.sites, tables.record.plan.network, tables.record.plan.design
    ends = (axis[end] for end in (tables.senders, tables.receivers) for axis in (sites.x_m, sites.y_m))
    return Drawing(
        strokes=Strokes(*ends),
        is_one_way=False,
        is_spare=tables.links["use"].to_numpy() == "spare",
        wires=network.ends[network.wired_mbps.any(axis=1)],
        switched_off=network.ends[np.setdiff1d(network.built.links, design.links[design.has_radio])],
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
    if len(tables.record.plan.network.built):
        arcs["status"] = _by_status(tables)
    if tables.record.plan.stages:
        arcs["stage"] = _by_stage(tables.record.plan)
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
    """The kinds of site that the plan or one of its stages has, in drawing order."""
    plan = tables.record.plan
    kinds = zip(*(marks_at(stage, plan) for stage in plan.stages or [plan]), strict=True)
    return [kind[-1] for kind in kinds if any(mark.sites.any() for mark in kind)]


def marks_at(stage: EquipmentPlan, plan: EquipmentPlan) -> list[SiteMark]:
    """Of every kind, at one stage of a plan, which may be the last."""
    network, design = stage.network, stage.design
    has_link = np.bincount(network.ends[design.links].ravel(), minlength=network.n_sites) > 0
    is_other, has_demand = ~network.is_root & ~design.is_new_root, network.has_demand
    is_relay = is_other & ~has_demand & has_link | design.is_relay & relays_matter(network)
    for_money = network.find_sites(site for site, why in plan.reasons.items() if why.cause in ("budget", "value"))
    is_chosen_out = np.isin(np.arange(network.n_sites), for_money) & ~plan.design.served
    is_plain = is_other & has_demand & design.served & ~design.exposed & ~is_relay
    return [
        SiteMark("unused site", "circle", 0.7, NEUTRAL, "white", is_other & ~has_demand & ~has_link),
        SiteMark("left out for money", "x", 1.0, MUTED, MUTED, is_chosen_out),
        SiteMark("served later", "circle", 1.0, PAPER, NEUTRAL, ~design.served & plan.design.served),
        SiteMark("site", "circle", 1.0, "white", INK, is_plain),
        SiteMark("relay", "diamond", 1.5, INK, INK, is_relay),
        SiteMark("root", "square", 1.7, INK, INK, network.is_root),
        SiteMark("new fibre", "square", 1.9, _FIBRE, INK, design.is_new_root),
        SiteMark("exposed", "triangle", 1.7, _EXPOSED, INK, design.exposed),
        SiteMark("unserved", "x", 1.8, ALERT, ALERT, ~plan.design.served & ~is_chosen_out),
    ]


def first_stages(plan: EquipmentPlan) -> Ints:
    """(row,) the stage, from 0, from which on the plan has each link."""
    lacks = [~np.isin(plan.design.links, stage.design.links) for stage in plan.earlier_stages]
    return np.asarray(sum(lacks, np.zeros(len(plan.design.links), np.int64)))


def is_retuned(plan: EquipmentPlan) -> Bools:
    """(row,) the built links whose channel or phases, where those are known, the plan changes."""
    built, design, retuned = plan.network.built, plan.design, np.zeros(len(plan.design.links), bool)
    _, rows, old = np.intersect1d(design.links, built.links, return_indices=True)
    channel, phase = built.channel[old], built.phase[old]
    has_other_phase = ((phase != NO_PHASE) & (phase != design.at_ends(design.units.phase)[rows])).any(axis=1)
    retuned[rows] = (channel != NO_CHANNEL) & (channel != design.channel[rows]) | has_other_phase
    return retuned & design.has_radio & ~is_bought(plan)


def _by_status(tables: TablesOf[EquipmentPlan]) -> Colouring:
    plain = colours.by_status(tables)
    return replace(
        plain,
        labels=(*plain.labels, "retuned"),
        colours=(*plain.colours, _RETUNED),
        classes=np.where(is_retuned(tables.record.plan), len(plain.labels), plain.classes),
    )


def _by_stage(plan: EquipmentPlan) -> Colouring:
    stages = range(len(plan.stages))
    return Colouring(
        title="Stage",
        caption="The stage in which the link comes into use",
        labels=tuple(f"stage {stage + 1}" for stage in stages),
        colours=tuple(map(distinct_colour, stages)),
        classes=first_stages(plan),
    )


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
