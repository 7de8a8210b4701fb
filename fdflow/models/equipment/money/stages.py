"""Which parts of a design to buy in each stage of a budget. SCIP chooses, by the order in which plans rank."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.program import ALL, Limits, Program
from fdflow.models.equipment import reach
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.money.purchases import Purchases
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import cost_breakdown


@dataclass(frozen=True)
class StagingParams:
    nodes: int = 300
    rounding: float = 2e-6  # of a limit, which is kept back if SCIP exceeds it, as it may by half as much
    remembered: int = 32  # designs


PARAMS = StagingParams()

EXPOSED_VALUE_LOSS = 0.5
"""Without a budget, the share of its value that a site loses while it is exposed. So a value caps the spending on its
site's protection too, which would otherwise outrank any cost."""


@lru_cache(maxsize=PARAMS.remembered)
def earlier_stages(network: EquipmentNetwork, design: Design) -> tuple[Design, ...]:
    """Those that lead up to a design that holds. The first has every pinned link, whatever that costs."""
    if len(network.budget) < 2:
        return ()
    return _nested(network, design, np.cumsum(network.budget)[:-1])


def within_budget(network: EquipmentNetwork, design: Design) -> Design:
    """The best part of a design that holds but for its cost."""
    if not network.budget or cost_breakdown(network, design).total <= sum(network.budget):
        return design
    return _nested(network, design, np.cumsum(network.budget))[-1]


def worth_buying(network: EquipmentNetwork, design: Design) -> Design:
    """As `within_budget`. Without a budget, it is the part whose values pay for it."""
    if network.budget:
        return within_budget(network, design)
    return _nested(network, design, np.array([np.inf]))[0]


def _nested(network: EquipmentNetwork, design: Design, limits: Floats) -> tuple[Design, ...]:
    """One part for each limit on its cost, each within the next."""
    purchases = Purchases(replace(network, budget=()), design)
    is_forced = purchases.with_needs(purchases.items.link[network.is_pinned[design.links]])
    limits = np.maximum(limits, least_cost := purchases.price @ is_forced)
    is_bought, reached = np.tile(is_forced, (len(limits), 1)), list[tuple[Floats, float]]()
    for worth in filter(np.any, _aims(purchases, bool(network.budget))):
        for sides in (limits, np.maximum(limits * (1 - PARAMS.rounding), least_cost)):
            program, columns = _program(purchases, sides, is_forced, worth, reached)
            values = program.solve(Limits(PARAMS.nodes), 1.0 * is_bought.ravel())
            if values is not None and ((values[columns] > 0.5) @ purchases.price <= limits).all():
                is_bought = values[columns] > 0.5
                break
        reached.append((worth, float((is_bought @ worth).sum())))
    return tuple(purchases.bought(_without_waste(purchases, chosen, is_forced)) for chosen in is_bought)


def _aims(purchases: Purchases, has_budget: bool) -> Iterator[Floats]:
    """What each item is worth, by one aim after the other."""
    network, design, items = purchases.network, purchases.design, purchases.items

    def of(numbers: Ints, worth: Floats | Bools) -> Floats:
        return np.bincount(numbers, worth, len(purchases.price)).astype(float)

    is_served = network.has_demand & design.served
    yield of(items.reach, is_served & ~network.has_value)
    value, built = (
        np.where(is_served & network.has_value, network.value, 0.0),
        of(items.link, network.is_built[design.links]),
    )
    has_fibre = network.needs_protection & design.is_new_root
    if has_budget:
        protected = of(items.protection, purchases.is_protected) + of(items.reach, has_fibre)
        yield from (of(items.reach, value), protected, built, -purchases.price)
    else:
        at_stake = EXPOSED_VALUE_LOSS * value * (network.needs_protection & reach.protectable(network) & ~has_fibre)
        earned = of(items.reach, value - at_stake) + of(items.protection, at_stake * purchases.is_protected)
        yield from (of(items.protection, purchases.is_protected & ~network.has_value), built, earned - purchases.price)


def _program(
    purchases: Purchases, limits: Floats, is_forced: Bools, worth: Floats, reached: Sequence[tuple[Floats, float]]
) -> tuple[Program, Ints]:
    """With its columns, (stage, item): whether that is bought by then. It keeps what the aims before have `reached`."""
    program, (users, needed) = Program(), purchases.needs.T
    columns = np.array([program.add_binaries(is_forced, lower=is_forced, cost=-worth) for _ in limits])
    for family, some, others in (
        ("needs", columns[:, users], columns[:, needed]),
        ("keeps", columns[:-1], columns[1:]),
    ):
        program.add_rows(family, range(some.size), (ALL, 1.0, some.ravel()), (ALL, -1.0, others.ravel()), upper=0.0)
    stages = np.arange(len(limits))
    program.add_rows("budget", stages, (stages[:, None], purchases.price, columns), upper=limits)
    for index, (earlier, total) in enumerate(reached):
        program.add_rows("aim", [index], (np.zeros(1, np.int64), earlier, columns), lower=total)
    return program, columns


def _without_waste(purchases: Purchases, is_bought: Bools, is_forced: Bools) -> Bools:
    """SCIP is indifferent to what costs nothing, such as the flag of a relay that passes nothing on."""
    network, items = purchases.network, purchases.items
    is_built = network.is_built[purchases.design.links]
    wanted = [items.reach[network.has_demand], items.protection[purchases.is_protected], items.link[is_built]]
    chosen = np.concatenate(wanted)
    return purchases.with_needs(np.append(chosen[is_bought[chosen]], np.flatnonzero(is_forced)))
