"""A plan from a catalogue in a few phrases. Names are as typed."""

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.models.equipment.airtime import arc_airtime, unit_totals
from fdflow.models.equipment.clear_weather import overload_dbm
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.margin.measure import quartiles_db, reflection_fade_db
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.dearest import dear_lines
from fdflow.models.equipment.report.materials import cost_lines, is_bought, radios_bought
from fdflow.models.equipment.report.money import money_lines
from fdflow.models.equipment.report.sector_table import sector_units
from fdflow.report.digest import Digest
from fdflow.report.text import counted, some_of

_MOST_NAMED = 12
_THIN_MARGIN_DB = 3.0


def digest(plan: EquipmentPlan) -> Digest:
    network, costs, units = plan.network, plan.costs, {"spectrum": "{:,g} MHz", "power": "{:,.3f} W"}
    n_links, n_spare = int(plan.design.has_radio.sum()), int((is_spare(plan) & plan.design.has_radio).sum())
    is_protected = network.survive and network.needs_protection.any()
    failing = f"{failing_parts(network)} " * (network.survive == "link")
    is_thin = bool((plan.margin_db < _THIN_MARGIN_DB).any())
    budget = sum(network.budget) if network.budget else None
    money = {"value": plan.value, "value_bound": plan.value_bound, "budget": budget}
    return Digest(
        size=[
            counted(n_links, "link") + (f" ({n_spare:,} spare)" if n_spare else ""),
            *sectors_and_relays(network, plan.design),
        ],
        details={"to buy": radios_to_buy(plan), "fibre": fibre_to_buy(plan)} | masts_line(plan) | airtime_line(plan),
        margins=margin_lines(plan),
        money=list(money_lines(plan)),
        dear_sites=dear_lines(plan),
        survives=survival_terms(plan) if network.survive else "",
        highlights=[f"survives any one {failing}failure"] if is_protected else [],
        no_margin_risk=", so a slight fade can drop a link to a slower step than its traffic needs" * is_thin,
        costs=[
            (row["item"], units.get(row["part"], "{:,.0f}").format(row["quantity"]), row["cost"])
            for row in cost_lines(plan).to_dict("records")
        ],
        figures={
            "link_cost": costs.radios,
            "fibre_cost": costs.fibre,
            "site_cost": costs.sites + costs.masts,
            "relay_cost": costs.relays,
            "spectrum_cost": costs.spectrum,
            "power_cost": costs.power,
            "links": n_links,
            **({"sectors": len(sector_units(network, plan.design))} if network.catalogue.sectors else {}),
            "exposed": len(plan.exposed),
            "new_roots": len(plan.new_roots),
            **{name: figure for name, figure in money.items() if figure is not None},
        },
    )


def is_spare(plan: EquipmentPlan) -> Bools:
    """The rows of the design that carry nothing until something fails."""
    return np.asarray((plan.design.load_mbps <= TRAFFIC_SLACK_MBPS).all(axis=1))


def relays_matter(network: EquipmentNetwork) -> bool:
    """Among dishes alone, half of all sites pass on traffic, and that is worth a word only if it has a price."""
    return bool(network.catalogue.sectors or network.relay_cost.any())


def sectors_and_relays(network: EquipmentNetwork, design: Design) -> list[str]:
    """Such as "10 sectors" and "2 relays", where the network may have them."""
    sectors, relays = counted(len(sector_units(network, design)), "sector"), counted(design.is_relay.sum(), "relay")
    return [sectors] * bool(network.catalogue.sectors) + [relays] * relays_matter(network)


def airtime_line(plan: EquipmentPlan) -> dict[str, str]:
    """By its label; or none without sectors."""
    network, design, wired_mbps = plan.network, plan.design, plan.network.wired_mbps[plan.design.links]
    if not len(sectors := sector_units(network, design)):
        return {}
    by_unit = unit_totals(design, arc_airtime(design.load_mbps - wired_mbps, plan.capacity_mbps - wired_mbps))
    percent = 100 * by_unit[:, sectors].max(axis=0)
    busiest = network.site_ids[design.units.site[sectors[percent.argmax()]]]
    line = f"the busiest sector uses {percent.max():.0f} % (at {busiest}), the median {np.median(percent):.0f} %"
    return {"airtime": line}


def purchases(plan: EquipmentPlan) -> list[tuple[int, str, str]]:
    """The count and the name of each product. Beside sectors and clients, a last word says that dishes are pairs."""
    catalogue = plan.network.catalogue
    in_pairs = {radio.name for radio in catalogue.radios if catalogue.sectors}
    return [
        (count, name, (" pair" if count == 1 else " pairs") * (name in in_pairs))
        for name, count in radios_bought(plan).items()
    ]


def radios_to_buy(plan: EquipmentPlan) -> str:
    bought = ", ".join(f"{count:,} {name}{pairs}" for count, name, pairs in purchases(plan)) or "none"
    n_built = int((plan.design.has_radio & ~is_bought(plan)).sum())
    return bought + (f"; {counted(n_built, 'built link')} kept" if n_built else "")


def fibre_to_buy(plan: EquipmentPlan) -> str:
    sites = plan.new_roots
    more = f" and {len(sites) - _MOST_NAMED:,} more" if len(sites) > _MOST_NAMED else ""
    return f"new at {', '.join(sites[:_MOST_NAMED])}{more}" if sites else "none new"


def masts_line(plan: EquipmentPlan) -> dict[str, str]:
    """By its label; or none if the plan raises no antenna."""
    raised = [f"{mast.site} by {mast.rise_m:.3g} m" for mast in plan.masts]
    return {"masts": f"raise {some_of(raised, _MOST_NAMED)}"} if raised else {}


def margin_lines(plan: EquipmentPlan) -> dict[str, str]:
    """By label: the least margin, and any receivers that are overloaded."""
    network, design, margin_db, lines = plan.network, plan.design, plan.margin_db, {}
    if quartiles := quartiles_db(margin_db):
        weakest = network.arc_name(int(design.arcs.flat[np.nanargmin(margin_db)]))
        lines["margin"] = (
            f"least {quartiles[0]:.1f} dB ({weakest}), median {quartiles[2]:.1f} dB; "
            f"own reflections could break {counted(int((spare_after_reflections_db(plan) < 0).sum()), 'link')}"
        )
    over_db = (design.at_ends(design.units.power_dbm) - overload_dbm(network, design)).max(axis=1)
    if len(rows := np.flatnonzero(over_db > 0)):
        worst = rows[np.argsort(-over_db[rows], kind="stable")[:_MOST_NAMED]]
        named = ", ".join(f"{network.link_name(design.links[row])} by {over_db[row]:.1f} dB" for row in worst)
        more = f" and {len(rows) - len(worst):,} more" if len(rows) > len(worst) else ""
        lines["overload"] = (
            f"{named}{more}, above max_rx_dbm in clear weather. Fit attenuators or use automatic power control."
        )
    return lines


def spare_after_reflections_db(plan: EquipmentPlan) -> Floats:
    """(row,) below zero if its own reflections could leave the plan short of its load, and NaN if it carries none."""
    return np.asarray(np.fmin(*plan.margin_db.T) - reflection_fade_db(plan.network, plan.design))


def failing_parts(network: EquipmentNetwork) -> str:
    """Such as "link" or "link, sector or site"."""
    *first, last = ["link", *["sector"] * bool(network.catalogue.sectors), *["site"] * (network.survive == "site")]
    return f"{', '.join(first)} or {last}" if first else last


def survival_terms(plan: EquipmentPlan) -> str:
    """What a plan with `rules.survive` is proven to survive. It holds no name."""
    but = f", but for {counted(len(plan.exposed), 'exposed site')}" if plan.exposed else ""
    return f"any one {failing_parts(plan.network)} failing, with {owed_share(plan)} of the demand{but}"


def owed_share(plan: EquipmentPlan) -> str:
    """Such as "50 %", or "25 % to 100 %" where sites have their own."""
    network = plan.network
    percents = [f"{100 * share:.4g} %" for share in np.unique(network.survive_share[network.needs_protection])]
    return " to ".join(dict.fromkeys(percents[:1] + percents[-1:])) or "0 %"
