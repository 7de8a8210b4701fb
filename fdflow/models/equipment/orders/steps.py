"""The steps of the work, stage by stage, with an order for each unit that a step touches."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.design import NO_UNIT, Design, built_design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.orders.changes import Changes
from fdflow.models.equipment.orders.sequence import Outcome, Sequence
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.verifier import masts_bought
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.masts import Mast


class Action(StrEnum):
    FIBRE = "bring in fibre"
    MAST = "raise mast"
    INSTALL = "install"
    MOVE = "move client"
    RETUNE = "retune"
    PHASE = "change phase"
    POWER = "change power"
    SET = "set"  # a built unit whose settings were not given
    SWITCH_OFF = "switch off"


class Unit(NamedTuple):
    """A unit as it is set before or after an order, with the columns of `Units`."""

    product: int
    azimuth_deg: float
    tilt_deg: float
    channel: int
    phase: int
    power_dbm: float
    far_site: int  # of one of its links
    in_plan: int  # its row among the units of the last stage, or NO_UNIT
    far_in_plan: int


class Order(NamedTuple):
    action: Action
    site: int
    before: Unit | None = None
    after: Unit | None = None
    mast: Mast | None = None


class Step(NamedTuple):
    """Its orders are carried out together, in this order."""

    stage: int  # from 1
    orders: list[Order]
    off_air: list[int]  # the sites with demand that lose their last path meanwhile
    slowed: list[int]  # the network's links that it leaves on a lower step, or on none, until a later step


def work_steps(plan: EquipmentPlan) -> list[Step]:
    network, stages = plan.network, plan.stages or (plan,)
    designs = [_as_stated(network), *(stage.design for stage in stages)]
    changes = [Changes(network, designs[number], stage.design) for number, stage in enumerate(stages)]
    # Each stage's standing units are the wanted ones of the stage before, so units are followed back from the last.
    in_plan: Ints = np.arange(len(plan.design.units))
    all_in_plan: list[Ints] = []
    for each in reversed(changes):
        all_in_plan.insert(0, np.append(in_plan, np.full(len(each.label) - len(in_plan), NO_UNIT))[each.label])
        in_plan = all_in_plan[0][len(in_plan) :]
    return [
        step
        for number, (earlier, stage) in enumerate(zip((None, *stages), stages, strict=False))
        for step in _Stage(number + 1, changes[number], stage, all_in_plan[number]).steps(earlier)
    ]


def _as_stated(network: EquipmentNetwork) -> Design:
    """The built links, without what `built_design` assumes for settings that are not known."""
    built, design = network.built, built_design(network)
    every = np.arange(len(design.units))
    has_phase = np.isin(every, design.unit_at[(built.phase != NO_PHASE).any(axis=1)])
    has_power = np.isin(every, design.unit_at[~np.isnan(built.power_dbm)])
    phase, power_dbm = (
        np.where(has_phase, design.units.phase, NO_PHASE),
        np.where(has_power, design.units.power_dbm, np.nan),
    )
    return replace(design, units=replace(design.units, phase=phase, power_dbm=power_dbm))


class _Stage:
    def __init__(self, number: int, changes: Changes, plan: EquipmentPlan, in_plan: Ints) -> None:
        self._number, self._changes, self._plan, self._in_plan = number, changes, plan, in_plan.tolist()
        self._sequence, units = Sequence(changes, plan), changes.both.units
        self._n_links = Counter[int](changes.labels[changes.stands].ravel().tolist())  # on the air now, by label
        columns = units.product, units.azimuth_deg, units.tilt_deg, units.channel, units.phase, units.power_dbm
        self._settings = list(zip(*(column.tolist() for column in columns), strict=True))
        self._unit_at, self._site = changes.both.unit_at.ravel().tolist(), units.site.tolist()
        self._has_demand = plan.network.has_demand
        self._an_end = {unit: end for end, unit in enumerate(self._unit_at)}

    def steps(self, earlier: EquipmentPlan | None) -> Iterator[Step]:
        """Fibre comes first, as it only helps, and then the masts, since the plan's paths are those from their tops."""
        network, design = self._plan.network, self._plan.design
        for site in np.flatnonzero(design.is_new_root & ~(earlier.design.is_new_root if earlier else np.False_)):
            yield Step(self._number, [Order(Action.FIBRE, int(site))], [], [])
        raised = masts_bought(network, earlier.design) if earlier else ()
        for mast in (mast for mast in masts_bought(network, design) if mast not in raised):
            order = Order(Action.MAST, network.site_ids.index(mast.site), mast=mast)
            yield Step(self._number, [order], self._with_demand(self._sequence.cut_off_by_work_at(order.site)), [])
        for outcome in self._sequence.steps():
            slowed = self._changes.both.links[outcome.slowed].tolist()
            yield Step(self._number, self._orders(outcome), self._with_demand(outcome.off_air), slowed)

    def _with_demand(self, sites: set[int]) -> list[int]:
        return sorted(site for site in sites if self._has_demand[site])

    def _orders(self, outcome: Outcome) -> list[Order]:
        """A unit is retuned before those that it is reached through, and a sector is switched off after its clients."""
        changes, hops = self._changes, self._sequence.hops
        jobs = [changes.jobs[job] for job in outcome.jobs]
        going, coming = self._units([job.off for job in jobs], -1), self._units([job.on for job in jobs], 1)
        gone = [old for old in going if changes.label[old] == old and not self._n_links[old]]
        new = [unit for unit in coming if changes.earlier[unit] == NO_UNIT and self._n_links[unit] == coming[unit]]
        kept = {unit for job in jobs for unit in job.units} | {unit for unit in coming if self._is_moved(unit)}

        def outermost_first(unit: int) -> tuple[bool, int, bool, int]:
            site = self._site[unit]
            return site not in outcome.off_air, -hops(site), bool(changes.is_sector[unit]), unit

        return [
            *(self._order(old, NO_UNIT) for old in sorted(gone, key=outermost_first) if not changes.is_sector[old]),
            *(self._order(NO_UNIT, unit) for unit in sorted(new, key=lambda unit: hops(self._site[unit]))),
            *(self._order(changes.earlier[unit], unit) for unit in sorted(kept, key=outermost_first)),
            *(self._order(old, NO_UNIT) for old in gone if changes.is_sector[old]),
        ]

    def _units(self, rows_of_jobs: list[list[int]], change: int) -> Counter[int]:
        """Counts these rows in or out, and returns how many of them each unit has."""
        units = Counter(self._unit_at[2 * row + side] for rows in rows_of_jobs for row in rows for side in (0, 1))
        for unit, count in units.items():
            self._n_links[self._changes.label[unit]] += change * count
        return units

    def _is_moved(self, unit: int) -> bool:
        """Whether it is a client that stays, and gets another sector."""
        changes = self._changes
        if changes.earlier[unit] == NO_UNIT or changes.is_sector[unit]:
            return False
        before, after = (changes.labels.flat[self._an_end[each] ^ 1] for each in (changes.earlier[unit], unit))
        return bool(before != after)

    def _order(self, old: int, new: int) -> Order:
        before, after = self._unit(old), self._unit(new)
        if before is None or after is None:
            action = Action.INSTALL if before is None else Action.SWITCH_OFF
        else:
            action = Action.MOVE if self._is_moved(new) else _change_of_settings(before, after)
        return Order(action, self._site[old if after is None else new], before, after)

    def _unit(self, unit: int) -> Unit | None:
        if unit == NO_UNIT:
            return None
        far = self._unit_at[self._an_end[unit] ^ 1]
        return Unit._make((*self._settings[unit], self._site[far], self._in_plan[unit], self._in_plan[far]))


def _change_of_settings(before: Unit, after: Unit) -> Action:
    """Named for the largest change that is known."""
    for action, then, now, is_known in (
        (Action.RETUNE, before.channel, after.channel, before.channel != NO_CHANNEL),
        (Action.PHASE, before.phase, after.phase, before.phase != NO_PHASE),
        (Action.POWER, before.power_dbm, after.power_dbm, not np.isnan(before.power_dbm)),
    ):
        if is_known and then != now:
            return action
    return Action.SET
