"""The most that a link can carry without interference."""

import math

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.models.paper.network import Network
from fdflow.models.paper.reach import usable_slots
from fdflow.physics.rates import RateModel

# The verifier forgives a millionth on powers and thresholds; a bound has to forgive more.
MARGIN = 1 + 1e-5
_WATER_LEVEL_STEPS = 5  # any level gives a valid bound, and a few Newton steps come close to the best
_MAX_ACCESS_ENTRIES = 5_000_000  # cells times links, to limit memory
_MAX_CAP_BIT_PER_HZ = 500  # a higher cap is ignored, since the square of its SINR would overflow


def envelope(rate: RateModel) -> tuple[float, float]:
    """A linear gap and a cap such that bit/s/Hz never exceeds min(cap, log2(1 + SINR / gap))."""
    if not rate.mcs_sinr_db:
        return 10 ** (rate.shannon_gap_db / 10) / MARGIN, rate.max_bit_per_hz
    steps = [
        (10 ** (sinr_db / 10), min(bits, rate.max_bit_per_hz))
        for sinr_db, bits in zip(rate.mcs_sinr_db, rate.mcs_bit_per_hz, strict=True)
        if bits > 0
    ]
    gap = min((sinr / (2**bits - 1) for sinr, bits in steps), default=1.0)
    return gap / MARGIN, max((bits for _, bits in steps), default=0.0)


def top_sinr(cap_bit_per_hz: float) -> float:
    """SINR over the gap beyond which the rate no longer grows."""
    return 2**cap_bit_per_hz - 1 if cap_bit_per_hz < _MAX_CAP_BIT_PER_HZ else math.inf


class LinkCapacity:
    """Interference-free limits of every link of a network."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.gap, self.cap_bit_per_hz = envelope(network.rate)
        self.budget_w: Floats = MARGIN * np.minimum(network.link_power_w, network.site_power_w[network.link_from])
        snr_per_w = network.desired_gain.astype(np.float64) / network.noise_w * usable_slots(network)
        self.gain_per_w: Floats = snr_per_w / self.gap  # (link, subchannel)
        self._paid = -np.sort(-self.gain_per_w[:, ~network.is_access], axis=1)
        self.access_power_w = self._most_on_access_w()

    def with_paid(self, n_paid: int) -> Floats:
        """Mbit/s of each link on its best `n_paid` paid subchannels and on all access subchannels."""
        gain = np.hstack([self._paid[:, :n_paid], self.gain_per_w[:, self.network.is_access]])
        limit_w = np.hstack([np.repeat(self.budget_w[:, None], n_paid, axis=1), self.access_power_w])
        return self._water_fill(gain, limit_w)

    def with_any(self, n_subchannels: int) -> Floats:
        """Mbit/s of each link on its best `n_subchannels` of either kind."""
        return self._water_fill(-np.sort(-self.gain_per_w, axis=1)[:, :n_subchannels], self.budget_w[:, None])

    def least_power_w(self, link: int, load_mbps: Floats, n_subchannels: int) -> tuple[Floats, Floats]:
        """A convex curve under the power that a link needs for each load, and its slope per Mbit/s."""
        nats_per_mbps = math.log(2) / (n_subchannels * self.network.rate.subchannel_mhz)
        floor_w = n_subchannels / self.gain_per_w[link].max()
        power_w = floor_w * np.expm1(nats_per_mbps * load_mbps)
        return power_w, nats_per_mbps * (power_w + floor_w)

    def _most_on_access_w(self) -> Floats:
        """C5 for one link alone. A large network does without, which only weakens the bound."""
        network, n_cells = self.network, len(self.network.access_limit_w)
        limit_w = np.repeat(self.budget_w[:, None], network.n_subchannels, axis=1)
        if network.is_access.any() and 0 < n_cells * network.n_links <= _MAX_ACCESS_ENTRIES:
            gain = network.access_block(np.arange(n_cells), np.arange(network.n_links)).astype(np.float64)
            for subchannel in np.flatnonzero(network.is_access):
                cell_gain = gain[:, :, min(subchannel, gain.shape[2] - 1)]
                allowed_w = MARGIN * network.access_limit_w[:, subchannel, None]
                most_w = np.divide(allowed_w, cell_gain, out=np.full(cell_gain.shape, np.inf), where=cell_gain > 0)
                limit_w[:, subchannel] = np.minimum(self.budget_w, most_w.min(axis=0))
        return limit_w[:, network.is_access]

    def _water_fill(self, gain: Floats, limit_w: Floats) -> Floats:
        """The Lagrangian dual of water-filling: above the optimum at any water level, and equal at the right one."""
        if gain.shape[1] == 0:
            return np.zeros(len(gain))
        floor_w = 1 / np.maximum(gain, 1e-30)
        limit_w = np.minimum(limit_w, top_sinr(self.cap_bit_per_hz) * floor_w)
        nats = np.log1p(gain * limit_w).sum(axis=1)
        level_w = self.budget_w / gain.shape[1] + floor_w.min(axis=1)
        for _ in range(_WATER_LEVEL_STEPS):
            power_w = np.clip(level_w[:, None] - floor_w, 0, limit_w)
            spare_w = self.budget_w - power_w.sum(axis=1)
            nats = np.minimum(nats, np.log1p(gain * power_w).sum(axis=1) + spare_w / level_w)
            rising = ((power_w > 0) & (power_w < limit_w)).sum(axis=1)
            if not (rising * np.abs(spare_w) > 1e-6 * self.budget_w).any():
                break
            level_w = np.maximum(level_w + spare_w / np.maximum(rising, 1), level_w / 2)
        return np.asarray(self.network.rate.subchannel_mhz * nats / math.log(2))
