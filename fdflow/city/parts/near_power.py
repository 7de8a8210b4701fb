"""Power control for a city that has a near field, in time and memory that grow with its links alone.

The strong couplings are few, and powers are iterated on them alone. The rest, with the far field's bound, counts as
noise that rises with the power sent, and is worked out afresh until the powers meet all targets under it. No power
passes its link's limit, so the iteration always ends, and the links that reach their limit show where it fails.
"""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fdflow.city.parts.short_floats import Shorts, shortened, widened
from fdflow.model.arrays import Floats, Ints
from fdflow.radio.city import City
from fdflow.solver.power import alike_subchannels

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NearPowerParams:
    strong_share: float = (
        2e-3  # of a link's noise, that a source brings at the power which it needs against noise alone
    )
    aim: float = 1.02  # targets are aimed so much too high, so that the iteration passes them early
    met: float = 1.0001  # and are met with this much to spare, for sums in single precision
    settled_change: float = 5e-4  # of any power in one step
    most_steps: int = 300
    most_refreshes: int = 25


PARAMS = NearPowerParams()


class _Block(NamedTuple):
    victims: Ints
    sources: Ints
    gain: Shorts  # rounded up, and without the strong couplings


class NearPower:
    """For these links, of which any may be on the air. A link's gains are worked out when it first is."""

    def __init__(self, city: City, links: Ints) -> None:
        self._city, self._links, self._is_known = city, links, np.zeros(len(links), bool)
        self._strong, self._weak = csr_array((len(links), len(links))), list[_Block]()
        self._weak_sum = np.zeros(len(links))  # for each source
        self._sent_w = np.zeros(len(links))  # at the last control

    def control(self, target: Floats, guess_w: Floats) -> tuple[Floats, Floats]:
        """Powers, (row, subchannel), and for each row 0, or above 1 where they do not meet its targets."""
        city, links = self._city, self._links
        scale = np.divide(target, city.desired_gain[links], out=np.zeros(target.shape), where=target > 0)
        groups = list(alike_subchannels(scale, city.noise_w[links], city.is_access[None]))
        first, group_of = [group[0] for group in groups], np.zeros(city.n_subchannels, int)
        for index, group in enumerate(groups):
            group_of[group] = index
        scale, noise_w, limit_w = scale[:, first], city.noise_w[links][:, first], city.link_power_w[links, None]
        self._learn((scale * noise_w).max(axis=1), noise_w.min(axis=1))
        power_w = np.minimum(np.maximum(guess_w[:, first], scale * noise_w) * (scale > 0), limit_w)
        on = np.flatnonzero(scale.any(axis=1))
        for refresh in range(PARAMS.most_refreshes):
            rest_w = self._weak_w(power_w)
            rest_w[on] += np.broadcast_to(
                city.far_interference_w(links[on], links[on], power_w[on][:, group_of]), (len(on), len(group_of))
            )[:, first]
            is_short = (PARAMS.met * scale * (noise_w + self._strong @ power_w + rest_w) > power_w).any(axis=1)
            is_stuck = is_short & (power_w >= limit_w).any(axis=1)
            if refresh and (is_stuck.any() or not is_short.any()):
                is_short = is_stuck
                break
            power_w = self._settled(PARAMS.aim * scale, noise_w, rest_w, power_w, limit_w)
        log.info("Power control took %d refreshes, and %d links fall short", refresh + 1, is_short.sum())
        self._sent_w = power_w.sum(axis=1)
        return power_w[:, group_of], 2.0 * is_short

    def loudest_source(self, rows: Ints) -> Ints:
        """At the last control's powers; a row that hears no strong source gives itself."""
        heard_w = csr_array(self._strong[rows].multiply(self._sent_w))
        return np.where(heard_w.sum(axis=1) > 0, heard_w.argmax(axis=1), rows)

    def _settled(self, scale: Floats, noise_w: Floats, rest_w: Floats, power_w: Floats, limit_w: Floats) -> Floats:
        level = self._weak_sum @ power_w
        alone_w, rest_w = scale * noise_w, scale * np.divide(rest_w, level, out=rest_w.copy(), where=level > 0)
        for _ in range(PARAMS.most_steps):
            new_level = np.where(level > 0, self._weak_sum @ power_w, 1.0)
            before_w = power_w
            power_w = np.minimum(alone_w + scale * (self._strong @ power_w) + rest_w * new_level, limit_w)
            if (np.abs(power_w - before_w) <= PARAMS.settled_change * before_w).all():
                break
        return power_w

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
