"""The settings that a window's links could have, each with the best that it could do among the fixed rows."""

import math
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints, rank_within
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.design import BOTH_PHASES
from fdflow.models.equipment.kept import kept_settings, may_have_radio
from fdflow.models.equipment.milp.air import dbm
from fdflow.models.equipment.milp.window import Neighbourhood
from fdflow.models.equipment.outside import outside_mw
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.radio_table import radio_table, watts
from fdflow.scenario.channel_table import NO_CHANNEL


@dataclass(frozen=True, eq=False)
class Options:
    """An option is a link with a radio, a channel and a phase. A held row has one, and an offered link has many."""

    rows: DishPairs  # with the most power that each may have
    number: Ints  # of its channel
    is_held: Bools
    background_w: Floats  # (option, side, phase): noise, and what it hears of the fixed rows
    best_sinr: Floats  # (option, side, phase): at its most power, with the other offered links silent
    best_steps: Ints  # (option, side, phase): each at the power that suits it
    best_mbps: Floats  # (option, side)
    new_mhz: Floats  # of its channel, that no fixed row uses

    def __len__(self) -> int:
        return len(self.is_held)

    def take(self, kept: Ints | Bools) -> Self:
        return replace(self, rows=self.rows.rows(kept), **{name: getattr(self, name)[kept] for name in _ARRAYS})

    def joined(self, others: list["Options"]) -> Self:
        arrays = {name: np.concatenate([getattr(part, name) for part in (self, *others)]) for name in _ARRAYS}
        return replace(self, rows=self.rows.with_rows_of([part.rows for part in others]), **arrays)

    def have_radios_of(self, design: DishPairs) -> Bools:
        """Which of them are for a link that has their radio in the design."""
        same = (self.rows.links[:, None] == design.links) & (self.rows.radio[:, None] == design.radio)
        return np.asarray(same.any(axis=1))

    def undominated(self, enough_mbps: float) -> Self:
        """Without those for which the same link and radio has another with as much capacity and no more spectrum."""
        merits = np.column_stack([self.best_mbps.clip(max=enough_mbps), -self.new_mhz])
        left = np.lexsort((-merits.sum(axis=1), self.rows.radio, self.rows.links))
        kept = np.zeros(len(self), bool)
        while len(left):
            starts = np.diff([self.rows.links[left], self.rows.radio[left]], prepend=-1).any(axis=0)  # of a group
            kept[left[starts]] = True
            leader = left[starts][starts.cumsum() - 1]
            left = left[(merits[left] > merits[leader]).any(axis=1)]
        return self.take(kept)

    def shortlist(self, most: int, merit: Floats) -> Self:
        """About so many at most: as many for each link, radio and width, but at least two, by their merit."""
        if len(self) <= most:
            return self
        rows = self.rows
        kinds, kind = np.unique([rows.links, rows.radio, rows.channel_mhz], axis=1, return_inverse=True)
        # Among equals, links crowd into spectrum that has a price, and spread over the rest.
        tie = np.where(self.new_mhz > 0, self.number, (self.number + rows.links) % 3)
        return self.take(rank_within(kind, 1e-6 * tie - merit) < max(2, most // kinds.shape[1]))


_ARRAYS = [field.name for field in fields(Options) if field.name != "rows"]


def list_options(window: Neighbourhood, most_price: Floats | float = math.inf) -> Options:
    """Those of the held rows and of the offered links."""
    return held_options(window).joined(new_options(window, window.offered, most_price, spared=window.outside.links))


def held_options(window: Neighbourhood) -> Options:
    air = window.air
    return Options(
        rows=air.rows,
        number=window.network.catalogue.channels.number[air.rows.channel],
        is_held=np.ones(len(air.rows.links), bool),
        background_w=air.heard_w,
        best_sinr=air.desired_gain * air.sent_w / air.heard_w,
        best_steps=air.steps,
        best_mbps=air.table.rate_mbps(air.rows, air.steps),
        new_mhz=np.zeros(len(air.rows.links)),
    ).take(np.isin(air.rows.links, window.links))


def new_options(window: Neighbourhood, links: Ints, most_price: Floats | float, spared: Ints) -> list[Options]:
    """For each radio. None has the power to take, by itself, what one of the `spared` links has reserved.

    A built link is offered only its own channel and phase, since SCIP knows no price for a change.
    """
    network, air = window.network, window.air
    headroom_w = np.where(np.isin(air.rows.links, spared)[:, None, None], air.headroom_w, np.inf)
    options = []
    for radio, product in enumerate(network.catalogue.radios):
        may_have = may_have_radio(network, links)[:, radio] & (network.desired_gain[links, radio] > 0)
        may_have &= network.radio_price[links, radio] <= most_price
        if may_have.any() and len(network.catalogue.channels_of(product)):
            options.append(_options_with(window, radio, links[may_have], headroom_w))
    return options


def _options_with(window: Neighbourhood, radio: int, links: Ints, headroom_w: Floats) -> Options:
    network, table = window.network, radio_table(window.network.catalogue)
    channels, offered = network.catalogue.channels, network.catalogue.channels_of(network.catalogue.radios[radio])
    heard_w, harmless_w = _among_fixed_rows(window, radio, links, offered, headroom_w)
    phases = np.array([0, 1, BOTH_PHASES] if network.catalogue.radios[radio].full_duplex else [0, 1])
    link, channel, mode = np.indices((len(links), len(offered), len(phases))).reshape(3, -1)
    no_traffic = np.zeros((len(link), 2))
    rows = replace(
        window.design,
        links=links[link],
        radio=np.full(len(link), radio),
        channel_mhz=channels.width_mhz[offered[channel]],
        channel=offered[channel],
        phase=phases[mode],
        uplink_mbps=no_traffic,
        downlink_mbps=no_traffic,
        reserved_mbps=no_traffic,
    )
    most_w = np.where(rows.sends, harmless_w[link, :, channel], np.inf).min(axis=2)
    rows = replace(rows, power_dbm=np.minimum(np.floor(dbm(most_w) + 1e-9), table.most_dbm[radio, rows.channel, None]))
    background_w = heard_w[link, :, channel]
    signal_w = network.desired_gain[rows.links, radio, None] * watts(rows.power_dbm)
    best_sinr = signal_w[:, :, None] * rows.sends / background_w
    best_steps = table.best_step(rows, best_sinr)
    best_mbps = table.rate_mbps(rows, best_steps)
    new_mhz: Floats = np.zeros(len(link))
    if network.catalogue.bands[table.band[radio]].price_per_mhz > 0:
        width_mhz, is_covered = unpaid_slices(window, table.band[radio], offered)
        new_mhz = (is_covered @ width_mhz)[channel]
    number, is_held = channels.number[rows.channel], np.zeros(len(link), bool)
    options = Options(rows, number, is_held, background_w, best_sinr, best_steps, best_mbps, new_mhz)
    kept = kept_settings(network, links)
    is_retuned = (kept.channel[link] != NO_CHANNEL) & (kept.channel[link] != rows.channel)
    is_retuned |= (kept.phase[link, 0] != NO_PHASE) & (kept.phase[link, 0] != rows.phase)
    works = (rows.power_dbm >= table.least_dbm[radio]).all(axis=1) & best_mbps.any(axis=1)
    return options.take(works & ~is_retuned)


def _among_fixed_rows(
    window: Neighbourhood, radio: int, links: Ints, offered: Ints, headroom_w: Floats
) -> tuple[Floats, Floats]:
    """(link, side, channel, phase): what each arc would hear, and the most that it could send within the headroom."""
    network, air, table = window.network, window.air, window.air.table
    in_band = table.band[air.rows.radio] == table.band[radio]
    rows = air.rows.rows(in_band)
    theirs, their_channels = (rows.arcs.ravel(), rows.radio.repeat(2)), rows.channel.repeat(2)
    ours = (2 * links[:, None] + np.arange(2)).ravel(), np.full(2 * len(links), radio)
    arriving_w = table.overlap[np.ix_(their_channels, offered)][:, :, None] * air.sent_w[in_band].reshape(-1, 1, 2)
    is_other = ours[0][:, None] // 2 != theirs[0] // 2  # a held row is gone if its link takes a new option
    heard_w = np.tensordot(network.interference(*ours, *theirs) * is_other, arriving_w, 1)
    heard_w += table.noise_w_per_mhz[radio] * network.catalogue.channels.width_mhz[offered, None]
    heard_w += outside_mw(network, *ours, offered) / 1000
    share_out = table.overlap.T[np.ix_(their_channels, offered)]
    gain_out, harm_per_w = network.interference(*theirs, *ours) * is_other.T, np.zeros_like(heard_w)
    for phase, room_w in enumerate(headroom_w[in_band].reshape(-1, 2).T):
        near = gain_out.max(axis=1) * watts(table.most_dbm[radio].max()) > room_w
        harm = gain_out[near, :, None] * (share_out[near] / room_w[near, None])[:, None]
        harm_per_w[:, :, phase] = harm.max(axis=0, initial=1e-30)
    shape = (len(links), 2, len(offered), 2)
    return heard_w.reshape(shape), 1 / harm_per_w.reshape(shape)


def unpaid_slices(window: Neighbourhood, band: int, offered: Ints) -> tuple[Floats, Bools]:
    """Cuts the band at every channel's edges. Of the slices that no fixed row uses: widths, and (channel, slice)."""
    fixed = window.air.rows.rows(window.air.table.band[window.air.rows.radio] == band)
    channels, every = window.network.catalogue.channels, np.append(offered, fixed.channel)
    low, high = channels.low_mhz[every], channels.high_mhz[every]
    edges = np.union1d(low, high)
    is_covered = (low[:, None] <= edges[:-1]) & (edges[1:] <= high[:, None])
    is_unpaid = ~is_covered[len(offered) :].any(axis=0)
    return np.diff(edges)[is_unpaid], is_covered[: len(offered), is_unpaid]
