"""What to tell a planner: before planning from the direct paths alone, and afterwards of each site that is left out."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from fdflow.core.arrays import Bools, Floats
from fdflow.core.plans import Unserved
from fdflow.models.equipment import reach
from fdflow.models.equipment.channels import catalogue_of, closes_link, trace_network
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.empty_air import EmptyAir
from fdflow.models.equipment.given_links import unclosed_links
from fdflow.models.equipment.money_reasons import MoneyReasons
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.reach import NOWHERE, Direction, protectable, servable
from fdflow.physics.propagation import from_db
from fdflow.scenario.catalogue.link_budget import best_gain_db, least_gain_db, least_path_gain_db
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.model import Scenario
from fdflow.scenario.products import BandProduct, Product, Sector

MOST_SITES_TRACED = 500  # their direct paths take about a second; more are judged by distance alone
_WHY = "`fdflow link` shows why for any two"
_MOST_NAMED = 3
_REACH_HINT = " Radios reach further with a lower rules.availability_percent or radio.fade_margin_db."


def explain(network: EquipmentNetwork, design: Design) -> dict[str, Unserved]:
    """A cause, a reason and a remedy for each of those sites, by its id."""
    left_out = np.flatnonzero(~design.served | design.exposed)
    if len(left_out) == 0:
        return {}
    survey = _Survey(network, design)
    return {network.site_ids[site]: survey.explain(int(site), bool(design.exposed[site])) for site in left_out}


class _Survey:
    """What is known about every site without planning. The reasons are tried from the most to the least certain."""

    def __init__(self, network: EquipmentNetwork, design: Design) -> None:
        self.network, self.may_be_root = network, reach.possible_roots(network)
        self.has_fibre, self._is_empty = network.is_root | design.is_new_root, len(design.links) == 0
        self._money, self._empty_air = MoneyReasons(network, design), EmptyAir(network, design)
        self.directions = reach.directions(network)
        self.hops = {direction.name: reach.fewest_hops(network, direction) for direction in self.directions}
        unbarred = replace(network, can_relay=np.ones(network.n_sites, bool))
        self._hops_if_all_relay = {each.name: reach.fewest_hops(unbarred, each) for each in self.directions}
        self.island = connected_components(reach.outward_graph(unbarred, self.directions[0]), directed=False)[1]

    @cached_property
    def weak_points(self) -> dict[str, reach.WeakPoints]:
        return dict(zip(self.hops, reach.weak_points(self.network), strict=True))

    def explain(self, site: int, is_exposed: bool) -> Unserved:
        if self.may_be_root[site]:
            by_fibre = "No room was found for it on the air, and its own fibre would cost"
            found = self._money.explain(site) or self._money.at_price(site, self.network.fibre_cost[site], by_fibre)
            return found or Unserved(
                "search",
                f"No plan was found that {'protects' if is_exposed else 'serves'} it, though its own fibre would.",
                "Plan for longer, or mark it as a root.",
            )

        def first_of(*tests: Callable[[int, Direction], Unserved | None]) -> Unserved | None:
            needed = [direction for direction in self.directions if direction.demand_mbps[site] > 0]
            return next(filter(None, (test(site, direction) for test in tests for direction in needed)), None)

        if is_exposed:
            alone, together = [self._single_path, self._no_spare_rate], [self._no_spare_fibre]
        else:
            alone = [self._no_path, self._too_many_hops, self._too_much_demand, self._empty_air.narrow_paths]
            together = [self._too_little_fibre, self._full_sectors]
        found = first_of(*alone) or self._money.explain(site) or first_of(*together)
        return found or self._empty_air.missed(site, self._money) or self._no_room(site, is_exposed)

    def _no_path(self, site: int, direction: Direction) -> Unserved | None:
        network, is_connected = self.network, np.isfinite(self.hops[direction.name])
        if is_connected[site]:
            return None
        if not self.may_be_root.any():
            remedy = "Mark a site with fibre as a root, or give one a fibre_cost."
            return Unserved("no-path", "The network has no root, and no site can get fibre.", remedy)
        island = self.island == self.island[site]
        means, reach_hint = "a higher mast, a relay or a wire", ""
        if np.isfinite(self._hops_if_all_relay[direction.name][site]):
            reason = "Every path between it and a root passes through a site that cannot relay."
            means = "a higher mast, a relay or a wire; let a site on the way relay"
        elif self.may_be_root[island].any():
            reason = f"The wires that join it to a root run one way only, so its {direction.name} has no path."
        elif (n_others := int(island.sum()) - 1) > 0:
            reason = f"Its links reach only {n_others} other site{'s' * (n_others > 1)}, and no root."
        elif (network.ends == site).any():
            kinds = "radio or sector" if network.catalogue.sectors else "radio"
            reason = f"No {kinds} of the catalogue reaches its first MCS step on any of its links, even at full power."
            means = "a radio with more gain or power, a relay or a wire"
            reach_hint = _REACH_HINT
        else:
            reason = "It has no clear path to any site: each is blocked, too long for the radios, or not allowed."
            reach_hint = _REACH_HINT
        target = self._nearest(site, is_connected & reach.possible_relays(network), "site with a path to a root")
        return Unserved(
            "no-path", reason, f"Open a link to {target}, with {means}; or give it a fibre_cost.{reach_hint}"
        )

    def _too_many_hops(self, site: int, direction: Direction) -> Unserved | None:
        hops, limit = self.hops[direction.name], self.network.rules.max_hops
        if hops[site] <= limit:
            return None
        has_spare_hop = (hops < limit) & reach.possible_relays(self.network)
        return Unserved(
            "rules",
            f"It is {hops[site]:.0f} hops from the nearest root or offer of fibre, and rules.max_hops is {limit:g}.",
            f"Raise rules.max_hops to {hops[site]:.0f}, give it or a site near it a fibre_cost, or open a link to "
            f"{self._nearest(site, has_spare_hop, 'site with a hop to spare')}.",
        )

    def _too_much_demand(self, site: int, direction: Direction) -> Unserved | None:
        most_mbps, demand_mbps = self._own_rates_mbps(site, direction).sum(), direction.demand_mbps[site]
        if most_mbps >= demand_mbps:
            return None
        return Unserved(
            "demand",
            f"It asks for {demand_mbps:,g} Mbit/s of {direction.name}. With the best radio on each and no "
            f"interference, the links that it may have carry {most_mbps:,g} Mbit/s together.",
            "Lower its demand, add a faster radio to the catalogue, or give it a wire or a fibre_cost.",
        )

    def _too_little_fibre(self, site: int, direction: Direction) -> Unserved | None:
        fibre_mbps, is_asking = self._fibre_and_askers(site, direction)
        if fibre_mbps.sum() >= (asked_mbps := direction.demand_mbps[is_asking].sum()):
            return None
        return Unserved(
            "rules",
            f"The sites around it ask for {asked_mbps:,g} Mbit/s of {direction.name}, and the roots in their reach "
            f"can take {fibre_mbps.sum():,g} Mbit/s, so some must be left out.",
            f"Raise rules.root_capacity_mbps to at least {np.ceil(asked_mbps / len(fibre_mbps)):.0f}, or add a root.",
        )

    def _full_sectors(self, site: int, direction: Direction) -> Unserved | None:
        """Its *hosts* are the sites that could pass its traffic on. Each site that has no other needs a link to one."""
        network, sectors = self.network, self.network.catalogue.sectors
        if not sectors:
            return None
        outer, inner, mbps = network.ends.ravel(), network.ends[:, ::-1].ravel(), direction.most_mbps.ravel()
        is_step = (mbps > 0) & reach.possible_relays(network)[inner]
        is_host = np.isin(np.arange(network.n_sites), inner[is_step & (outer == site)])
        most_units = float(np.broadcast_to(network.rules.max_neighbours, network.n_sites)[is_host].sum())
        best_mbps, has_wire = np.zeros(network.n_sites), network.wired_mbps.any(axis=1).repeat(2)
        np.maximum.at(best_mbps, outer[is_step], mbps[is_step])
        depends = (direction.demand_mbps > 0) & (best_mbps > 0) & ~is_host & ~self.may_be_root
        depends[outer[is_step & (has_wire | ~is_host[inner])]] = False
        most_links = most_units * max(sector.max_links for sector in sectors)
        airtime = (direction.demand_mbps[depends] / best_mbps[depends]).sum()
        if not depends[site] or (depends.sum() <= most_links and airtime <= most_units):
            return None
        hosts = network.ids_of(is_host)
        names = ", ".join(hosts[:_MOST_NAMED]) + f" and {len(hosts) - _MOST_NAMED:,} more" * (len(hosts) > _MOST_NAMED)
        if depends.sum() > most_links:
            limit, other = f"have at most {most_links:g} links", "add a sector with a higher max_links"
        else:
            limit = f"have too little airtime: at the best rates the {direction.name} takes that of {airtime:.2f}"
            other = "lower the demand, add a faster sector"
        return Unserved(
            "rules",
            f"It is one of {depends.sum():,} sites that can be served only from {names}. The {most_units:g} "
            f"unit{'s' * (most_units != 1)} allowed there can {limit}, so some must be left out.",
            f"Raise max_radios or rules.max_neighbours there, {other}, or let more sites relay.",
        )

    def _single_path(self, site: int, direction: Direction) -> Unserved | None:
        network, weak = self.network, self.weak_points[direction.name]
        nearest, farthest = weak.nearest[site], weak.farthest[site]
        if nearest == NOWHERE:
            return None
        is_apart = np.isfinite(self.hops[direction.name]) & (weak.farthest != farthest) & reach.possible_relays(network)
        if network.survive == "site":
            is_apart[farthest] = False
        target = self._nearest(site, is_apart, "site with an independent path")
        remedy = f"Open a link to {target}, with a higher mast, a relay or a wire; or give it a fibre_cost."
        if network.survive != "site":
            reason = f"Every path between it and a root uses the link {network.link_name(nearest)}."
            return Unserved("single-path", reason, remedy)
        gate, last = network.site_ids[nearest], network.site_ids[farthest]
        if self.may_be_root[self.island == self.island[site]].sum() == 1:
            through = f", and every path to it passes through {gate}" * (gate != last)
            remedy = remedy if is_apart.any() else "Add a second root in its reach, or give it a fibre_cost."
            return Unserved("single-root", f"{last} is the only root in its reach{through}.", remedy)
        beyond = f", and then through {last}" * (gate != last)
        return Unserved("single-path", f"Every path between it and a root passes through {gate}{beyond}.", remedy)

    def _no_spare_rate(self, site: int, direction: Direction) -> Unserved | None:
        rates_mbps = self._own_rates_mbps(site, direction)
        left_mbps, demand_mbps = rates_mbps[:-1].sum(), direction.demand_mbps[site]
        if left_mbps >= (owed_mbps := demand_mbps * self.network.survive_share[site]):
            return None
        if len(rates_mbps) < 2:
            reason = "It needs a second link, which its max_radios or rules.max_neighbours forbids."
            remedy = "Raise its max_radios or rules.max_neighbours, or give it a wire or a fibre_cost."
            return Unserved("rules", reason, remedy)
        return Unserved(
            "demand",
            f"It is owed {owed_mbps:,g} Mbit/s of {direction.name} after a failure. Without its best link the others "
            f"carry {left_mbps:,g} Mbit/s together, with the best radio on each and no interference.",
            f"Lower its survive_share to {np.floor(100 * left_mbps / demand_mbps) / 100:g}, add a faster radio to the "
            "catalogue, or give it a wire or a fibre_cost.",
        )

    def _no_spare_fibre(self, site: int, direction: Direction) -> Unserved | None:
        fibre_mbps, is_asking = self._fibre_and_askers(site, direction)
        is_asking &= self.weak_points[direction.name].nearest == NOWHERE
        left_mbps = fibre_mbps[:-1].sum()
        owed_mbps = (direction.demand_mbps * self.network.survive_share)[is_asking].sum()
        if self.network.survive != "site" or left_mbps >= owed_mbps:
            return None
        return Unserved(
            "rules",
            f"The sites around it are owed {owed_mbps:,g} Mbit/s of {direction.name} when a root fails, and the other "
            f"roots in their reach can take {left_mbps:,g} Mbit/s, so some must be exposed.",
            f"Raise rules.root_capacity_mbps to at least {np.ceil(owed_mbps / (len(fibre_mbps) - 1)):.0f}, lower "
            "rules.survive_share, or add a root.",
        )

    def _no_room(self, site: int, is_exposed: bool) -> Unserved:
        network = self.network
        share = network.survive_share[site] if is_exposed else 1.0
        traffic = f"{share * network.uplink_mbps[site]:,g} Mbit/s up and {share * network.downlink_mbps[site]:,g} down"
        options = ["widen a band", "add a faster radio", f"lower {'its survive_share' if is_exposed else 'the demand'}"]
        options += ["add a narrower sector or one with a higher max_links"] * bool(network.catalogue.sectors)
        options += [f"ease rules.{key}" for key in network.rules.keys_in_force()]
        outside = ", and the outside signals that it hears" * (site in network.outside.site)
        options += ["let more sites relay"] * (not reach.possible_relays(network).all())
        airtime = ", airtime" * bool(network.catalogue.sectors)
        has, when = ("No one failure cuts it off", " after each") if is_exposed else ("It has a path to a root", "")
        others = f"the other sites' traffic{airtime} and interference"
        beside = "the interference between its own links" if self._is_empty else others
        return Unserved(
            "search" if self._is_empty else "capacity",
            f"{has}, but no plan was found with room for its {traffic}{when}, beside {beside}{outside}. One may "
            "still exist.",
            f"Plan for longer, {', '.join(options)}, or offer fibre closer than "
            f"{self._nearest(site, self.has_fibre, 'root')}.",
        )

    def _own_rates_mbps(self, site: int, direction: Direction) -> Floats:
        """The most that each of its links could carry, rising. Of those without a wire, only as many as it may have."""
        network, arcs = self.network, np.flatnonzero(self.network.ends == site)
        arcs = arcs[direction.most_mbps.flat[arcs] > 0]
        rates_mbps, has_wire = direction.most_mbps.flat[arcs], network.wired_mbps[arcs // 2].any(axis=1)
        most_radios = np.broadcast_to(network.rules.max_neighbours, network.n_sites)[site]
        wireless_mbps = np.sort(rates_mbps[~has_wire])[::-1][: int(min(most_radios, len(rates_mbps)))]
        return np.sort(np.concatenate([rates_mbps[has_wire], wireless_mbps]))

    def _fibre_and_askers(self, site: int, direction: Direction) -> tuple[Floats, Bools]:
        """What each possible root of its island can take, rising; and the sites there that need a link to one."""
        island = self.island == self.island[site]
        fibre_mbps = np.broadcast_to(direction.fibre_mbps, self.network.n_sites)[island & self.may_be_root]
        hops = self.hops[direction.name]
        return np.sort(fibre_mbps), island & (hops > 0) & np.isfinite(hops) & (hops <= self.network.rules.max_hops)

    def _nearest(self, site: int, among: Bools, kind: str) -> str:
        if not among.any():
            return f"a {kind}"
        place_m = self.network.xyz_m[:, :2]
        distance_m = np.where(among, np.linalg.norm(place_m - place_m[site], axis=1), np.inf)
        return f"{self.network.site_ids[distance_m.argmin()]} ({distance_m.min():,.0f} m away, the nearest {kind})"


def forecast(scenario: Scenario, findings: Findings) -> str | None:
    """How many links each radio and sector closes, or None for a city that is not traced.

    It is a fault if none closes any link, and neither wires nor fibre can stand in for them.
    """
    catalogue, sites = catalogue_of(scenario), scenario.sites
    # Loading has warned of the products that fail by distance alone.
    may_close = [
        product
        for product in catalogue.band_products
        if best_gain_db(scenario, catalogue, product) >= least_gain_db(catalogue, product)
    ]
    is_useful, summary = bool(may_close), None
    if len(sites.ids) <= MOST_SITES_TRACED:
        network = trace_network(_without_reflections(scenario))
        closes = closes_link(catalogue, network.desired_gain)
        counts: dict[BandProduct, int] = dict(zip(catalogue.radios, closes.sum(axis=0).tolist(), strict=True))
        for radio in (radio for radio in catalogue.radios if radio in may_close and not counts[radio]):
            findings.doubt(
                f"radios.{radio.name} can close no link: the sites within its reach have no clear path, or may not be "
                f"linked. {_WHY}"
            )
        for sector in catalogue.sectors:
            links = {partner: _sector_links(network, sector, partner) for partner in catalogue.partners(sector)}
            counts[sector] = int(np.any([*links.values()], axis=0).sum())
            if sector in may_close:
                _doubt_sector(network, sector, links, findings)
        is_useful = any(counts.values())
        summary = ", ".join(f"{count:,} for {product.name}" for product, count in counts.items())
        _doubt_links_and_sites(network, findings)
    needs_link = ~sites.may_be_root & (sites.uplink_mbps + sites.downlink_mbps > 0)
    if needs_link.any() and not is_useful and not len(scenario.wired.senders):
        kinds = "radio or sector" if catalogue.sectors else "radio"
        findings.fault(
            f"no {kinds} of the catalogue can close any link, so there is nothing to plan. Check the radios, "
            "radio.fade_margin_db, rules.availability_percent, propagation.rain_mm_per_h, links.max_length_m and the "
            "sites' heights"
        )
    return summary


def _sector_links(network: EquipmentNetwork, sector: Sector, partner: Product) -> Bools:
    """(link,) those that it closes with this partner, and whose ends may have the one or two sectors."""
    catalogue, n_hosts = network.catalogue, reach.possible_relays(network)[network.ends].sum(axis=1)
    gain = network.sector_gain[:, catalogue.sectors.index(sector)]
    return np.asarray(
        (gain >= from_db(least_path_gain_db(catalogue, sector, partner))) & (n_hosts > (partner == sector))
    )


def _doubt_sector(network: EquipmentNetwork, sector: Sector, links: dict[Product, Bools], findings: Findings) -> None:
    """`links` are those that it can have with each partner."""
    to_clients = [own for partner, own in links.items() if partner != sector]
    if np.any(to_clients or [*links.values()]):
        return
    what = "reach no client" if to_clients else "close no link"
    if np.any([*links.values()]):
        cause = "only links to its own kind close. Check the clients' power, gain and noise figure"
    elif network.sector_gain[:, network.catalogue.sectors.index(sector)].any():
        cause = "only a root or a site that can relay may have a sector, and no such site is in reach. Check can_relay"
    else:
        cause = f"the sites within its reach have no clear path, or may not be linked. {_WHY}"
    findings.doubt(f"sectors.{sector.name} can {what}: {cause}")


def _without_reflections(scenario: Scenario) -> Scenario:
    settings = scenario.settings
    direct_alone = settings.propagation.model_copy(update={"reflections": 0})
    return replace(scenario, settings=settings.model_copy(update={"propagation": direct_alone}))


def _doubt_links_and_sites(network: EquipmentNetwork, findings: Findings) -> None:
    for link in unclosed_links(network):
        message = (
            "built links that are forbidden, or that their own radios cannot close, go unused. `fdflow link` gives the "
            "link budget; add a measured level if they do work"
        )
        findings.doubt(message, shown(network.link_name(link)))
    is_served = servable(network)
    for site in np.flatnonzero(network.has_demand & ~is_served):
        message = "sites that no chain of links joins to a root will be unserved. The plan names a remedy for each"
        findings.doubt(message, shown(network.site_ids[site]))
    for site in np.flatnonzero(network.needs_protection & is_served & ~protectable(network)):
        message = "sites without a second path to a root will be exposed. The plan names a remedy for each"
        findings.doubt(message, shown(network.site_ids[site]))
