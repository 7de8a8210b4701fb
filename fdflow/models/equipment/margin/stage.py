"""Spending on margin, band by band. It buys nothing, and keeps every link, radio and route."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.margin import ranking
from fdflow.models.equipment.margin.annealing import anneal_weakest
from fdflow.models.equipment.margin.cell_pricing import price_cell_powers
from fdflow.models.equipment.margin.far_steps import raise_in_steps
from fdflow.models.equipment.margin.held import Held
from fdflow.models.equipment.margin.measure import margins_db
from fdflow.models.equipment.margin.moves import sweep
from fdflow.models.equipment.margin.powers import balance_powers, mend_powers, trim_powers
from fdflow.models.equipment.margin.sectors import around_held_units, is_annealed, raise_sector_margins
from fdflow.models.equipment.margin.tuning import Tuning
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.search.power import with_old_powers
from fdflow.models.equipment.verifier import cost_breakdown, exact_sinr, find_violations


@dataclass(frozen=True)
class StageParams:
    rounds: int = 6  # each balances all powers and then visits every link
    settled_share: float = 0.01  # of the links; a round that moves no more is the last
    # The margin for which the weakest links are annealed: at first, and again after that has or has not helped.
    first_db: float = 1.5
    bolder_db: float = 2.5
    humbler_db: float = 0.75
    most_links_at_once: int = 600  # in a larger band the backgrounds are too much of what a receiver hears
    corrections: int = 4  # for the error in the backgrounds, each after an exact SINR
    most_power_share: float = 0.01  # of the radios' list price, that more watts may add to the cost
    weakened_db: float = 1.0  # a link of an earlier plan that has lost no more keeps its channel
    # What is kept back from a time limit:
    fixed_s: float = 0.2
    per_site_s: float = 0.01
    most_time_share: float = 0.1


PARAMS = StageParams()
NEVER_WEAKENED_DB = -np.inf
"""As the margin of an earlier plan whose settings are to be kept as those of built links are."""


class Spent(NamedTuple):
    """Margins are (row, side), and NaN where no radio has anything to carry."""

    design: Design
    before_db: Floats
    after_db: Floats


class Earlier(NamedTuple):
    """An earlier run's plan on today's network, with the margins that this stage left it."""

    design: Design
    margin_db: Floats

    @property
    def is_firm(self) -> bool:
        return bool((self.margin_db == NEVER_WEAKENED_DB).all())


def seconds_to_keep(network: EquipmentNetwork, time_limit_s: float | None) -> float:
    if time_limit_s is None or not network.spend_on_margin:
        return 0.0
    return min(PARAMS.fixed_s + PARAMS.per_site_s * network.n_sites, PARAMS.most_time_share * time_limit_s)


def power_allowance(network: EquipmentNetwork, design: Design) -> float:
    """The most that the stage adds to the cost. Built radios count too, so that a retune spends as a plan does."""
    left = max(0.0, sum(network.budget) - cost_breakdown(network, design).total) if network.budget else np.inf
    return min(PARAMS.most_power_share * _list_price(network, design), left)


def _list_price(network: EquipmentNetwork, design: Design) -> float:
    catalogue = network.catalogue
    prices = np.array([each.price or catalogue.price_unit for each in catalogue.products], float)
    prices[: len(catalogue.radios)] /= 2  # those are for a pair
    return float(prices[design.units.product].sum())


def spend_on_margin(network: EquipmentNetwork, design: Design, budget: Budget, earlier: Earlier | None = None) -> Spent:
    """From a design that holds, to another. A deadline cuts the channels short, but powers are always set."""
    firm, earlier = (earlier.design, None) if earlier is not None and earlier.is_firm else (None, earlier)
    if firm is not None and not network.catalogue.is_sector(design.radio).any():
        design = with_old_powers(network, design, firm)
    sinr, bands, held = exact_sinr(network, design), design.bands(network.catalogue), Held.of(network, design, firm)
    before_db, settings = margins_db(network, design, sinr), _settings_of(design)
    if held.is_fixed[design.has_radio].all():
        return Spent(design, before_db, before_db)
    if network.catalogue.is_sector(design.radio).any():
        if earlier is not None and _is_as_it_was(design, before_db, earlier):
            return Spent(design, before_db, before_db)
        is_installed = earlier is not None or firm is not None or bool(network.is_built.any())
        most_cost = power_allowance(network, design)
        if is_annealed(network):
            spent = raise_sector_margins(network, design, most_cost, budget, is_installed)
            spent = around_held_units(network, design, spent, held)
        elif find_violations(network, spent := price_cell_powers(network, design, sinr, held, most_cost, budget)):
            discard("margin", "the verifier rejects it")
            spent = design
        return Spent(spent, before_db, margins_db(network, spent, exact_sinr(network, spent)))
    for band in np.unique(bands[design.has_radio & ~held.is_fixed]):
        rows = bands == band
        own_budget, own = budget.share(float(rows.sum() / (bands >= band).sum())), design.rows(rows)
        tuning = Tuning(network, own, sinr[rows], Held.of(network, own, firm))
        most_cost = power_allowance(network, design) * _list_price(network, own) / _list_price(network, design)
        if found := _spend_in_band(network, tuning, sinr[rows], most_cost, own_budget, earlier):
            tuned, sinr[rows] = found
            for name, values in settings.items():
                values[design.unit_at[rows]] = getattr(tuned.units, name)[tuned.unit_at]
    spent = replace(design, units=replace(design.units, **settings))
    if find_violations(network, spent):
        discard("margin", "the verifier rejects it")
        return Spent(design, before_db, before_db)
    return Spent(spent, before_db, margins_db(network, spent, sinr))


def _is_as_it_was(design: Design, margin_db: Floats, earlier: Earlier) -> bool:
    has_its_links = np.array_equal(design.links, earlier.design.links)
    return has_its_links and not (margin_db < earlier.margin_db - PARAMS.weakened_db).any()


def _settings_of(design: Design) -> dict[str, Any]:
    return {name: getattr(design.units, name).copy() for name in ("channel", "phase", "power_dbm")}


def _spend_in_band(
    network: EquipmentNetwork, tuning: Tuning, sinr: Floats, most_cost: float, budget: Budget, earlier: Earlier | None
) -> tuple[Design, Floats] | None:
    """With its exact SINR; or None if the band is to stay as it is."""
    design, most_mw = tuning.design, tuning.total_mw + 1e3 * most_cost / (network.power_per_w or 1e-300)
    # The last attempt is the most cautious one.
    needs_steps = network.has_far_field or len(design.links) > PARAMS.most_links_at_once
    attempts = [(raise_in_steps if needs_steps else _raise_margins, earlier)]
    attempts += [(raise_in_steps, None)] * (earlier is not None or not needs_steps)
    for raise_margins, kept in attempts:
        is_free = np.ones(len(design.links), bool) if kept is None else _restore(network, tuning, kept)
        if is_free.any():
            raise_margins(network, tuning, is_free, budget)
        for _ in range(PARAMS.corrections):
            trim_powers(tuning, most_mw)
            tuning.calibrate(found_sinr := exact_sinr(network, tuning.design))
            if tuning.holds() and tuning.total_mw <= most_mw:
                return tuning.design, found_sinr
            mend_powers(tuning, tuning.power_dbm)
        discard("margin", "a band's links do not hold with it, or their power costs too much")
        tuning.take(design)
        tuning.calibrate(sinr)
    return None


def _raise_margins(network: EquipmentNetwork, tuning: Tuning, is_free: Bools, budget: Budget) -> None:
    def tune() -> int:
        balance_powers(tuning, is_free.repeat(2))
        return sweep(tuning, is_free, budget)

    def lift(wanted_db: float) -> bool:
        """Whether annealing for this margin has helped. If not, it is undone."""
        before, penalty = tuning.design, tuning.total_penalty()
        found = anneal_weakest(network, tuning, is_free, wanted_db, budget.share(0.3))
        if found is None or not tuning.can_take(found):
            return False
        tuning.take(found)
        tune()
        if not (has_helped := tuning.total_penalty() < penalty):
            tuning.take(before)
        return has_helped

    tune()
    if budget.is_out_of_time:
        return
    tuning.calibrate(exact_sinr(network, tuning.design))  # powers have changed most by now
    lift(PARAMS.bolder_db if lift(PARAMS.first_db) else PARAMS.humbler_db)
    for _ in range(PARAMS.rounds):
        if budget.is_out_of_time or tune() <= PARAMS.settled_share * len(is_free):
            break


def _restore(network: EquipmentNetwork, tuning: Tuning, earlier: Earlier) -> Bools:
    """Gives the links that have kept their settings their earlier powers. Returns the rows that are new or weakened."""
    design, sound_dbm = tuning.design, tuning.power_dbm
    _, rows, then = np.intersect1d(design.links, earlier.design.links, return_indices=True)
    rows, then = rows[earlier.design.has_radio[then]], then[earlier.design.has_radio[then]]
    now, before = design.units.take(design.unit_at[rows]), earlier.design.units.take(earlier.design.unit_at[then])
    is_same = ((now.product == before.product) & (now.channel == before.channel) & (now.phase == before.phase)).all(1)
    power_dbm, had_db = sound_dbm.reshape(-1, 2).copy(), np.full(design.arcs.shape, np.inf)
    power_dbm[rows[is_same]], had_db[rows[is_same]] = before.power_dbm[is_same], earlier.margin_db[then[is_same]]
    power_dbm = np.where(tuning.held.power.ravel(), sound_dbm, power_dbm.ravel())
    tuning.set_powers(np.minimum(power_dbm, np.maximum(tuning.most_dbm, sound_dbm)))
    tuning.calibrate(sinr := exact_sinr(network, tuning.design))
    is_weakened = (
        margins_db(network, tuning.design, sinr) < np.fmin(had_db, ranking.PARAMS.ceiling_db) - PARAMS.weakened_db
    )
    is_free = (is_weakened | np.isinf(had_db)).any(axis=1)
    if is_free.any() or not tuning.holds():
        mend_powers(tuning, sound_dbm)
    return np.asarray(is_free)
