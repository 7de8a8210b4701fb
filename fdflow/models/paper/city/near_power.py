"""Power control for a city that has a near field, in time and memory that grow with its links alone.

The strong couplings are few, and powers are iterated on them alone. The rest, with the far field's bound, counts as
noise that rises with the power sent, and is worked out afresh until the powers meet all targets under it. A link
that would pass its limit is switched off. That stops powers from running away, and shows where they would.
"""

import logging
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fdflow.core.arrays import Bools, Floats, Ints, rank_within
from fdflow.models.paper.city.network import City
from fdflow.models.paper.city.short_floats import Shorts, shortened, widened
from fdflow.models.paper.power import alike_subchannels

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NearPowerParams:
    strong_share: float = 2e-3  # of a link's noise, from a source that sends what it needs against noise alone
    aim: float = 1.02  # targets are aimed so much too high, so that the iteration passes them early
    met: float = 1.0001  # and are met with this much to spare, for sums in single precision
    settled_change: float = 5e-4  # of any power in one step
    most_steps: int = 300
    most_refreshes: int = 25
    most_rise: float = 1.15  # of the rest between refreshes; a longer guess overshoots, and gives up sound links
    # Where whole branches are switched off, a link may be over its limit only because a louder one is.
    worst_share: float = 0.25  # so only this share of those links goes in one step,
    setback: float = 0.5  # and all powers then rise again from this share of what they were


PARAMS = NearPowerParams()


class _Block(NamedTuple):
    victims: Ints
    sources: Ints
    gain: Shorts  # rounded up, and without the strong couplings


class _Rest(NamedTuple):
    """The weak couplings and the far field. They follow the level: the power sent, weighted by its weak couplings."""

    heard_w: Floats  # (row, group)
    level: Floats  # (group,) at which that is heard; where it is 0, what is heard stays as it is
    most_rise: float

    def at(self, level: Floats) -> Floats:
        rise = np.divide(level, self.level, out=np.ones(len(level)), where=self.level > 0)
        return np.asarray(self.heard_w * rise.clip(max=self.most_rise))


class NearPower:
    """For these links, of which any may be on the air. A link's gains are worked out when it first is.

    With `branch_of_row`, a link that is switched off takes its branch with it, which leaves room for the others.
    """

    def __init__(self, city: City, links: Ints, branch_of_row: Ints | None = None) -> None:
        self._branch_of_row = branch_of_row
        self._city, self._links, self._is_known = city, links, np.zeros(len(links), bool)
        self._strong, self._weak = csr_array((len(links), len(links))), list[_Block]()
        self._weak_sum = np.zeros(len(links))  # for each source
        self._peak_w = np.zeros(len(links))
        self._disturbance_w = city.noise_w[links]  # with all interference, at the powers of the last control

    def control(self, target: Floats, guess_w: Floats) -> tuple[Floats, Floats]:
        """Powers, (row, subchannel), and for each row 0, or above 1 where they do not meet its targets."""
        city, links = self._city, self._links
        scale = np.divide(target, city.desired_gain[links], out=np.zeros(target.shape), where=target > 0)
        groups = list(alike_subchannels(scale, city.noise_w[links]))
        first, group_of = [group[0] for group in groups], np.zeros(city.n_subchannels, int)
        for index, group in enumerate(groups):
            group_of[group] = index
        scale, noise_w, on = scale[:, first], city.noise_w[links][:, first], np.flatnonzero(scale.any(axis=1))
        self._learn((scale * noise_w).max(axis=1), noise_w.min(axis=1))
        power_w, is_off = np.maximum(guess_w[:, first], scale * noise_w) * (scale > 0), np.zeros(len(links), bool)
        has_had_second_try = False
        for refresh in range(PARAMS.most_refreshes):
            rest_w = self._weak_w(power_w)
            rest_w[on] += city.far_interference_w(links[on], links[on], power_w[on])
            disturbance_w = noise_w + self._strong @ power_w + rest_w
            is_short = (PARAMS.met * scale * disturbance_w > power_w).any(axis=1)
            if refresh and not is_short.any():
                self._disturbance_w = disturbance_w[:, group_of]
                break
            # The rest may have been overrated, so a link that was switched off gets a second try, from zero power and
            # with no rise of the rest. It gets no third: the rest falls while it is off, so it would come and go.
            has_had_second_try |= bool(is_off.any())
            start_w = power_w if refresh and not is_off.any() else 0 * power_w
            rest = _Rest(rest_w, self._weak_sum @ power_w, 1.0 if has_had_second_try else PARAMS.most_rise)
            power_w, is_off = self._settled(scale, noise_w, rest, start_w, np.bincount(group_of))
            if has_had_second_try and is_off.any():
                is_short = is_off
                break
        log.info("Power control took %d refreshes, and %d links fall short", refresh + 1, is_short.sum())
        return power_w[:, group_of], 2.0 * is_short

    def least_sinr(self, power_w: Floats) -> Floats:
        """(row, subchannel) at the powers of the last control, if no row fell short. It is never above the exact."""
        return np.asarray(self._city.desired_gain[self._links] * power_w / self._disturbance_w)

    def loudest_source(self, rows: Ints) -> Ints:
        """In the last control; a row that hears no strong source gives itself."""
        heard_w = csr_array(self._strong[rows].multiply(self._peak_w))
        return np.where(heard_w.sum(axis=1) > 0, heard_w.argmax(axis=1), rows)

    def _settled(
        self, scale: Floats, noise_w: Floats, rest: _Rest, power_w: Floats, n_subchannels: Ints
    ) -> tuple[Floats, Bools]:
        """Iterates from `power_w`, and also says which rows were switched off. Columns are groups of alike subchannels.

        `scale` is the watts to send for each watt heard.
        """
        scale, limit_w = PARAMS.aim * scale, self._city.link_power_w[self._links]
        is_off, self._peak_w = np.zeros(len(limit_w), bool), np.zeros(len(limit_w))
        for _ in range(PARAMS.most_steps):
            before_w = power_w
            power_w = scale * (noise_w + self._strong @ power_w + rest.at(self._weak_sum @ power_w))
            sent_w = power_w @ n_subchannels
            over: Ints = np.flatnonzero(sent_w > limit_w)
            power_w[over] *= ((1 - 1e-9) * limit_w[over] / sent_w[over])[:, None]
            over = over[sent_w[over] * PARAMS.met > limit_w[over] * PARAMS.aim]  # the others still meet their targets
            if self._branch_of_row is not None:
                over = self._worst_branches(self._branch_of_row, over, sent_w)
                power_w *= PARAMS.setback if len(over) else 1.0
            is_off[over], scale[over], power_w[over] = True, 0.0, 0.0
            np.maximum(self._peak_w, np.minimum(sent_w, limit_w), out=self._peak_w)
            if (np.abs(power_w - before_w) <= PARAMS.settled_change * before_w).all():
                break
        return power_w, is_off

    def _worst_branches(self, branch_of_row: Ints, over: Ints, sent_w: Floats) -> Ints:
        """All rows of some that are over a limit. At a site that is over its budget, the loudest link counts so."""
        senders = self._city.link_from[self._links]
        crowded = np.flatnonzero(np.bincount(senders, sent_w)[senders] > self._city.site_power_w[senders])
        over = np.union1d(over, crowded[rank_within(senders[crowded], -sent_w[crowded]) == 0])
        worst = over[np.argsort(-sent_w[over], kind="stable")[: math.ceil(PARAMS.worst_share * len(over))]]
        return np.flatnonzero(np.isin(branch_of_row, branch_of_row[worst]))

    def _weak_w(self, power_w: Floats) -> Floats:
        # Single precision would lose the faintest products.
        heard_w, sent_nw = np.zeros(power_w.shape), (1e9 * power_w).astype(np.float32)
        for block in self._weak:
            heard_w[block.victims] += widened(block.gain) @ sent_nw[block.sources]
        return heard_w / 1e9

    def _learn(self, alone_w: Floats, noise_w: Floats) -> None:
        """Works out the gains to and from the rows that send for the first time."""
        city, links = self._city, self._links
        old, new = np.flatnonzero(self._is_known), np.flatnonzero((alone_w > 0) & ~self._is_known)
        self._is_known[new], entries = True, []
        for hearing, sending in ((new, np.flatnonzero(self._is_known)), (old, new)) if len(new) else ():
            for rows, columns in city.blocks(city.link_to[links[hearing]], city.link_from[links[sending]]):
                victims, sources = hearing[rows], sending[columns].astype(np.int32)
                if len(sources) == 0:
                    continue
                gain = city.interference_block(links[victims], links[sources])[:, :, 0]
                strong = np.nonzero(gain * alone_w[sources] > PARAMS.strong_share * noise_w[victims, None])
                entries.append((gain[strong], victims[strong[0]], sources[strong[1]]))
                gain[strong] = 0.0
                self._weak.append(_Block(victims, sources, shortened(gain)))
                self._weak_sum[sources] += gain.sum(axis=0)
        if entries:
            gain, victims, sources = map(np.concatenate, zip(*entries, strict=True))
            self._strong = self._strong + csr_array((gain, (victims, sources)), shape=self._strong.shape)
