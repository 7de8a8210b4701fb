"""Why money leaves out a site that is in reach, or leaves it exposed."""

import math
from functools import cached_property

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.core.plans import Unserved
from fdflow.models.equipment.chains import Chains, FirstSite, first_site
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import cost_breakdown


class MoneyReasons:
    """A site has two prices: that of joining the plan's links, and that of a chain of its own if they have no room."""

    def __init__(self, network: EquipmentNetwork, design: Design) -> None:
        self._network, self._design = network, design

    def explain(self, site: int) -> Unserved | None:
        """None if there is money for it at both prices, so that something else must have left it out."""
        network, is_exposed = self._network, bool(self._design.exposed[site])
        if math.isinf(self._most(site)):
            return None
        if not is_exposed and network.value[site] == 0:
            return Unserved("value", "Its value is 0, so no money is spent on it.", "Give it a value above 0.")
        if first := self._nothing_bought(site):
            return first
        joining, own = self._prices[:, site].tolist()
        if math.isinf(joining):
            two_links = 2 * network.catalogue.price_unit
            return self.at_price(
                site, two_links, "No one chain of new links can carry its traffic, and two cost at least"
            )
        doing = "Protecting" if is_exposed else "Reaching"
        return self.at_price(site, joining, f"{doing} it would cost about") or self.at_price(
            site, own, "No room was found for it on the plan's links. New ones from a root would cost about"
        )

    def at_price(self, site: int, price: float, would_cost: str) -> Unserved | None:
        """None unless this is too much for it. The price ends the sentence that `would_cost` begins."""
        network, most, amount = self._network, self._most(site), _amount(np.round(price))
        if not most <= price < math.inf:
            return None
        if not network.budget:
            return Unserved(
                "value",
                f"{would_cost} {amount}, and its value is {_amount(most)}.",
                f"Give it a value above {amount}, or leave its value blank to have it served at any cost.",
            )
        reason = f"{would_cost} {amount}, and {_amount(math.floor(most))} of the budget of {self._budget} is left."
        remedy = f"Raise cost.budget by about {_amount(math.floor(price - most) + 1)}."
        if self._design.exposed[site]:
            return Unserved("budget", reason, f"{remedy} More money goes to serving sites before it protects any.")
        if not network.has_value[site]:
            return Unserved("budget", reason, f"{remedy} More money goes to the cheapest sites first.")
        return Unserved(
            "budget",
            f"{reason} Its value is {_amount(network.value[site])}.",
            f"{remedy} To put it before other sites, raise its value or leave that blank.",
        )

    def _most(self, site: int) -> float:
        """The money that there is for it. Without a budget, protection comes before any cost."""
        if self._network.budget:
            return self._money_left
        return math.inf if self._design.exposed[site] else float(self._network.value[site])

    def _nothing_bought(self, site: int) -> Unserved | None:
        if self._first is None:
            return None
        name, cost, n_links = self._first
        price, least = self._prices[0, site], _amount(math.ceil(round(100 * cost, 6)) / 100)
        about = "about " * (n_links > 1)
        reason = f"The budget of {self._budget} buys nothing. The first site, {name}, would cost {about}{least}."
        if name != self._network.site_ids[site] and math.isfinite(price):
            reason += f" This one alone would cost about {_amount(round(price))}."
        return Unserved("budget", reason, f"Raise cost.budget to {about or 'at least '}{least}.")

    @cached_property
    def _prices(self) -> Floats:
        """(joining or its own, site), for the sites that are left out or exposed."""
        network, design = self._network, self._design
        sites, prices = np.flatnonzero(~design.served | design.exposed), np.full((2, network.n_sites), np.inf)
        share = np.where(design.exposed, network.survive_share, 1.0)
        for row, joins in enumerate((True, False)):
            prices[row, sites] = Chains(network, design, joins).estimates(sites, share)
        return prices

    @cached_property
    def _first(self) -> FirstSite | None:
        """Only if the plan is empty for want of money."""
        network, design = self._network, self._design
        if not network.budget or len(design.links) or (design.served & network.has_demand).any():
            return None
        first = first_site(network)
        return first if first and first.cost > sum(network.budget) else None

    @cached_property
    def _money_left(self) -> float:
        return max(0.0, sum(self._network.budget) - cost_breakdown(self._network, self._design).total)

    @property
    def _budget(self) -> str:
        return _amount(sum(self._network.budget))


def _amount(money: float) -> str:
    return f"{money:,.2f}".removesuffix(".00")
