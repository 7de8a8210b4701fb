"""The scenario and the design of an audit: what stands, without the wishes that only a plan could follow."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fdflow.core.arrays import Bools
from fdflow.core.errors import InputError
from fdflow.models.equipment.branches import hops_to_roots
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.design import BOTH_PHASES, Design, built_design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.standing import with_wires
from fdflow.report.text import counted
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.findings import shown
from fdflow.scenario.model import LinkTable, Scenario

_MOST_NAMED = 5
_OR_PLAN = "or let `fdflow plan` choose what is missing"


def refuse_unless_set(scenario: Scenario) -> None:
    """Raises InputError unless it has built links, each with its channel and its powers."""
    if scenario.catalogue is None:
        raise InputError(
            "An audit judges real equipment, and this scenario has no [radios.NAME] or [sectors.NAME] table. "
            "Add the products that are installed, or check a plan of the paper's model with `fdflow verify`."
        )
    if not (name := scenario.settings.input.built_links):
        raise InputError(
            "An audit judges input.built_links, and this scenario has none. Name a run, its plan.json, or a table of "
            "the links with their radios and settings, such as with --set input.built_links=links.csv."
        )
    units, ids = scenario.built_units, scenario.sites.ids
    places = [
        f"{shown(ids[first])} to {shown(ids[second])}" + f" in {place}" * place.startswith(("row", "feature"))
        for (first, second), place in zip(units.site, units.places, strict=True)
    ]
    lacks_channel = np.isnan(units.centre_mhz[:, 0])
    is_off_band = ~lacks_channel & (units.channels(scenario.catalogue) == NO_CHANNEL)
    faults = [
        f"{name}: an audit judges links as they are set, but {what}: {_listed(places, rows)}. {remedy}."
        for rows, what, remedy in (
            (lacks_channel, "the frequency of some is not stated", f"Fill in centre_mhz and channel_mhz, {_OR_PLAN}"),
            (
                is_off_band,
                "some have a channel that their radio or band lacks",
                "Check channel_mhz and the band's blocks",
            ),
            (np.isnan(units.power_dbm).any(axis=1), "some lack the power at an end", f"Fill in power_dbm, {_OR_PLAN}"),
        )
        if rows.any()
    ]
    if faults:
        raise InputError("\n".join(faults))


def as_it_stands(scenario: Scenario) -> Scenario:
    """No link is pinned, required or forbidden."""
    unpinned = replace(scenario.built, values=np.zeros(len(scenario.built.values)))
    return replace(scenario, built=unpinned, required=LinkTable(), forbidden=LinkTable())


def design_as_set(network: EquipmentNetwork) -> Design:
    """The built links and the wires, without traffic."""
    return with_wires(network, _synchronised(network, built_design(network)))


def assumptions(network: EquipmentNetwork) -> list[str]:
    found = []
    if count := int(_lacks_phases(network).sum()):
        found.append(
            f"No phase is stated for {counted(count, 'link')}. The radios of a site are taken to send together, and "
            "those one hop further in the other phase. If they do not, they hear more interference than is shown. "
            "State it in a column phase."
        )
    if network.has_far_field:
        found.append(
            f"Direct paths over {network.near_field_m:,.0f} m count with an upper bound, so true SINRs are higher than "
            "shown, and a site may be called short that is not. A larger propagation.near_field_m is more exact."
        )
    return found


def _lacks_phases(network: EquipmentNetwork) -> Bools:
    return np.asarray((network.built.phase == NO_PHASE).all(axis=1))


def _synchronised(network: EquipmentNetwork, design: Design) -> Design:
    """From the roots outwards, a link without phases takes that of its sector, or else of its sites' other units."""
    is_unknown, units, ends = _lacks_phases(network), design.units, network.ends[design.links]
    phase, band = units.phase.copy(), network.catalogue.channels.band[units.channel]
    is_known = np.isin(np.arange(len(units)), design.unit_at[~is_unknown])
    at_mast = {(units.site[unit], band[unit]): phase[unit] for unit in np.where(is_known & (phase != BOTH_PHASES))[0]}
    hops = hops_to_roots(ends, network.is_root)[ends]
    for row in sorted(np.flatnonzero(is_unknown), key=lambda row: sorted(hops[row])):
        inner, outer = design.unit_at[row, np.argsort(hops[row], kind="stable")]
        masts = [(units.site[unit], band[unit]) for unit in (inner, outer)]
        if not is_known[inner]:
            far_phase = phase[outer] if is_known[outer] else at_mast.get(masts[1], 1)
            phase[inner] = 1 - far_phase if is_known[outer] else at_mast.get(masts[0], 1 - far_phase)
        if not is_known[outer]:
            phase[outer] = 1 - phase[inner]
        is_known[[inner, outer]] = True
        for mast, unit in zip(masts, (inner, outer), strict=True):
            at_mast.setdefault(mast, phase[unit])
    return replace(design, units=replace(units, phase=phase))


def _listed(places: list[str], rows: ArrayLike) -> str:
    named = [places[row] for row in np.flatnonzero(rows)]
    more = len(named) - _MOST_NAMED
    return "; ".join(named[:_MOST_NAMED]) + f"; and {more:,} more" * (more > 0)
