"""The rows for power and SINR. With MCS steps they are linear, so nothing is approximated.

P_o,s is the power that side s of option o sends, as a share of the most that it may. Each *receiver* r is one arc of an
option in one phase. I_r is what it hears of the offered links, as a multiple of its background, and Z_r,m says that it
reaches step m.
"""

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.program import ALL
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.design import BOTH_PHASES
from fdflow.models.equipment.milp.air import coupling, dbm
from fdflow.models.equipment.milp.variables import Capacity, Choices
from fdflow.models.equipment.radio_table import radio_table, watts

FAINT = 1e-3
"""A source that adds less than this share to what a receiver can bear counts as always on, and leaves the row."""


class Signals:
    """P, I and Z. No arc gets steps beyond the first that carries `enough_mbps`, of (option, side), in one phase.

    Where that is also the least that it must carry, an arc that sends in one phase has that step alone.
    """

    def __init__(self, v: Choices, enough_mbps: Floats | float, *, is_needed: bool = False) -> None:
        network, options, rows = v.window.network, v.options, v.options.rows
        table = radio_table(network.catalogue)
        self.v, self.sources = v, np.flatnonzero(~options.is_held)
        self.most_w = watts(rows.power_dbm)
        self.least = np.where(options.is_held[:, None], 1.0, v.least_w[:, None] / self.most_w)
        price = network.power_per_w * self.most_w * ~options.is_held[:, None]
        # X has paid for the least power, so the variable is only what P has above that.
        self.boost = v.program.add_continuous(price.size, upper=(1 - self.least).ravel(), cost=price.ravel())
        self.boost = self.boost.reshape(-1, 2)

        mbps = table.mbps_per_mhz[rows.radio, rows.channel] * rows.channel_mhz[:, None, None]
        enough_mbps = np.maximum(enough_mbps, PINNED_MBPS * network.is_pinned[rows.links, None])
        useful = (mbps[:, None] < np.broadcast_to(enough_mbps, self.most_w.shape)[:, :, None, None]).sum(axis=3)
        top = np.minimum(options.best_steps, useful)
        self.receivers = np.nonzero(top)
        last, steps = top[self.receivers], np.arange(1, 1 + top.max(initial=0))
        first = np.where(is_needed & (rows.phase[self.receivers[0]] != BOTH_PHASES), last, 1)
        self.receiver, index = np.nonzero((first[:, None] <= steps) & (steps <= last[:, None]))
        self.step = steps[index]
        self.is_first, self.is_last = self.step == first[self.receiver], self.step == last[self.receiver]
        self.option, self.side, self.phase = (axis[self.receiver] for axis in self.receivers)
        entry = rows.radio[self.option], rows.channel[self.option], self.step
        self.step_power = watts(table.step_dbm[entry]) / self.most_w[self.option, self.side]  # as P counts it
        # How many times its background a receiver may hear at its most power, and still reach the step.
        self.bearable = options.best_sinr[self.receivers][self.receiver] / table.sinr[entry]
        self.reached = v.add_binaries(len(self.step), priority=1)
        below_mbps = mbps[self.option, self.phase, self.step - 1] * ~self.is_first
        gained_mbps = mbps[self.option, self.phase, self.step] - below_mbps
        self.capacity = Capacity(2 * v.link[self.option] + self.side, gained_mbps, self.reached)

    def steps(self, values: Floats) -> Ints:
        """(option, side, phase)"""
        steps = np.zeros((len(self.v.options), 2, 2), np.int64)
        np.maximum.at(steps, (self.option, self.side, self.phase), self.step * (values[self.reached] > 0.5))
        return steps

    def heard(self, gain: Floats, phase: Ints) -> Floats:
        """(receiver, source, side) at the sources' most power, from such gains and each receiver's phase."""
        sent_w = self.most_w[self.sources, :, None] * self.v.options.rows.sends[self.sources]
        return np.asarray(gain * sent_w.transpose(2, 0, 1)[phase])

    def worst(self, heard: Floats) -> Floats:
        """The most that each receiver can hear, since a link has only one of its options."""
        link, by_source = self.v.link[self.sources], heard.sum(axis=2)
        loudest = [by_source[:, link == one].max(axis=1) for one in np.unique(link)]
        return np.asarray(sum(loudest, np.zeros(len(heard))))

    def power_terms(self, heard: Floats) -> tuple[tuple[Ints, Floats, Ints], ...]:
        """Σ heard × P, in one row for each receiver."""
        row, source, side = np.nonzero(heard)
        option, weight = self.sources[source], heard[row, source, side]
        return (row, weight * self.least[option, side], self.v.chosen[option]), (row, weight, self.boost[option, side])


def add_all(s: Signals, spared: Ints) -> None:
    power_range(s)
    step_order(s)
    step_power(s)
    sinr(s)
    headroom(s, spared)


def power_range(s: Signals) -> None:
    """least × X_o ≤ P_o,s ≤ X_o."""
    terms = ((ALL, 1, s.boost.ravel()), (ALL, s.least.ravel() - 1, s.v.chosen.repeat(2)))
    s.v.program.add_rows("power", range(s.boost.size), *terms, upper=0)


def step_order(s: Signals) -> None:
    """Z_r,1 ≤ X_o, and Z_r,m ≤ Z_r,m−1."""
    before = np.where(s.is_first, s.v.chosen[s.option], s.reached - 1)
    s.v.program.add_rows("step_order", range(len(before)), (ALL, 1, s.reached), (ALL, -1, before), upper=0)


def step_power(s: Signals) -> None:
    """P_r + (1 − the step's most power) × Z_r,m ≤ X_o, for each step that allows less power than its option."""
    limited = np.flatnonzero(s.step_power < 1 - 1e-9)
    option, side = s.option[limited], s.side[limited]
    terms = (
        (ALL, 1, s.boost[option, side]),
        (ALL, s.least[option, side] - 1, s.v.chosen[option]),
        (ALL, 1 - s.step_power[limited], s.reached[limited]),
    )
    s.v.program.add_rows("step_power", limited, *terms, upper=0)


def sinr(s: Signals) -> None:
    """I_r ≥ Σ heard × P, and 1 + I_r ≤ bearable_r,m × P_r unless Z_r,m = 0, where the big M is the most I_r can be.

    A source that drowns a receiver even at its least power would make M huge. It has a `drowned` row instead.
    """
    v, rows, (option, side, phase) = s.v, s.v.options.rows, s.receivers
    gain = coupling(v.window.network, rows, rows.rows(s.sources))[option, side]
    is_rival = (v.link[option, None] == v.link[s.sources]) & (option[:, None] != s.sources)
    heard = s.heard(gain, phase) * ~is_rival[:, :, None] / v.options.background_w[s.receivers][:, None, None]
    drowns = 1 + (heard * s.least[s.sources]).sum(axis=2) > s.bearable[s.is_first, None]
    drowned(s, drowns)
    heard[drowns] = 0.0
    # In units of what each receiver bears at its least power and last step, the LP stays well scaled.
    unit = np.maximum(1.0, s.bearable[s.is_last] * s.least[option, side])
    heard, bearable = heard / unit[:, None, None], s.bearable / unit[s.receiver]
    floor = (1 / unit + s.worst(heard * (heard < FAINT)))[s.receiver]
    heard[heard < FAINT] = 0.0
    most = s.worst(heard)
    total = v.program.add_continuous(len(most), upper=most)
    v.program.add_rows("interference", range(len(most)), *s.power_terms(heard), (ALL, -1, total), upper=0)
    terms = (
        (ALL, 1, total[s.receiver]),
        (ALL, -bearable * s.least[s.option, s.side], v.chosen[s.option]),
        (ALL, -bearable, s.boost[s.option, s.side]),
        (ALL, floor + most[s.receiver], s.reached),
    )
    v.program.add_rows("sinr", range(len(floor)), *terms, upper=most[s.receiver])


def drowned(s: Signals, drowns: Bools) -> None:
    """Z_r,1 + Σ X_o ≤ 1 over the options of one link that leave receiver r no step at any powers."""
    receiver, source = np.nonzero(drowns)
    n_links = len(s.v.window.links)
    pairs, row = np.unique(receiver * n_links + s.v.link[s.sources[source]], return_inverse=True)
    terms = ((row, 1, s.v.chosen[s.sources[source]]), (ALL, 1, s.reached[s.is_first][pairs // n_links]))
    s.v.program.add_rows("drowned", pairs, *terms, upper=1)


def headroom(s: Signals, spared: Ints) -> None:
    """Σ heard × P ≤ the headroom of each receiver of a spared link, which keeps the step that it needs."""
    air = s.v.window.air
    row, side, phase = np.nonzero(np.isfinite(air.headroom_w) & np.isin(air.rows.links, spared)[:, None, None])
    gain = coupling(air.network, air.rows, s.v.options.rows.rows(s.sources))[row, side]
    heard = s.heard(gain, phase) / air.headroom_w[row, side, phase, None, None]
    heard = heard[s.worst(heard) > 1]
    room = 1 - s.worst(heard * (heard < FAINT))
    s.v.program.add_rows("headroom", range(len(heard)), *s.power_terms(heard * (heard >= FAINT)), upper=room)


def whole_dbm(s: Signals) -> None:
    """Σ_o watts of P_o,s = Σ_k (k dBm in watts) × Q_w,k and Σ_k Q_w,k = L_l, for each arc w of an offered link."""
    v = s.v
    for link in np.unique(v.link[s.sources]):
        options = np.flatnonzero(v.link == link)
        for side in range(2):
            most_w, label = s.most_w[options, side], [2 * v.window.links[link] + side]
            level_w = watts(np.arange(dbm(v.least_w[options]).min().round(), dbm(most_w).max() + 0.5))
            level, unit_w = v.add_binaries(len(level_w), priority=1), np.sqrt(level_w[0] * level_w[-1])
            sent = (
                (ALL, v.least_w[options] / unit_w, v.chosen[options]),
                (ALL, most_w / unit_w, s.boost[options, side]),
            )
            v.program.add_rows("whole_dbm", label, *sent, (ALL, -level_w / unit_w, level), lower=0, upper=0)
            v.program.add_rows("one_power", label, (ALL, 1, level), (ALL, -1, v.chosen[options]), lower=0, upper=0)
