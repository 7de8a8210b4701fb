"""The most that two links can carry together, whatever their powers."""

import math
from itertools import pairwise

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.models.paper.bound.capacity import MARGIN, top_sinr
from fdflow.models.paper.bound.instance import Instance

# Shares of a link's power budget on one subchannel, and prices of that share in nats.
_SHARES = np.concatenate([[0.0], 2 ** np.arange(-9, -5, 0.5), 2 ** np.linspace(-5, 0, 41)])
_SHARE_PRICES = np.concatenate([[0.0], 2 ** np.arange(-2, 6.1, 0.5)])


class PairLimits:
    """Limits on the sum of the radio rates of the links `first[i]` and `second[i]`, for all pairs of usable links."""

    def __init__(self, instance: Instance) -> None:
        network, budget_w = instance.network, instance.capacity.budget_w
        self._instance = instance
        self._rows, self._columns = np.triu_indices(len(instance.links), 1)
        self.first, self.second = first, second = instance.links[self._rows], instance.links[self._columns]
        sender, receiver = network.link_from, network.link_to
        same_sender = sender[first] == sender[second]
        self.in_series: Bools = (sender[first] == receiver[second]) | (sender[second] == receiver[first])
        self.meet: Bools = self.in_series | same_sender | (receiver[first] == receiver[second])

        weaker_w = np.minimum(budget_w[first], budget_w[second]).clip(min=1e-300)
        site_share = MARGIN * network.site_power_w[sender[first]] / weaker_w
        self._total_share = np.where(same_sender, np.minimum(site_share, 2), 2)
        self._paid_lagrangian = self._lagrangian(~network.is_access, budget_w)
        self._access_lagrangian = self._lagrangian(
            network.is_access, instance.capacity.access_power_w.max(axis=1, initial=0)
        )

    def with_paid(self, n_paid: int) -> Floats:
        """Mbit/s of each pair on `n_paid` paid subchannels and all access subchannels."""
        return self._mbps(n_paid * self._paid_lagrangian + self._instance.n_access * self._access_lagrangian)

    def with_any(self, n_subchannels: int) -> Floats:
        return self._mbps(n_subchannels * np.maximum(self._paid_lagrangian, self._access_lagrangian))

    def _mbps(self, lagrangian: Floats) -> Floats:
        nats = (lagrangian + _SHARE_PRICES[:, None] * self._total_share).min(axis=0)
        return np.asarray(self._instance.network.rate.subchannel_mhz * nats / math.log(2))

    def _lagrangian(self, subchannels: Bools, limit_w: Floats) -> Floats:
        """The maximum of rate less priced power on one of these subchannels: (price, pair)."""
        lagrangian = np.zeros((len(_SHARE_PRICES), len(self.first)))
        if not subchannels.any():
            return lagrangian
        network, capacity, links = self._instance.network, self._instance.capacity, self._instance.links
        snr_per_w = capacity.gain_per_w[:, subchannels].max(axis=1)
        crosstalk = network.interference_block(links, links) / network.noise_w[links, None]
        inr_per_w = crosstalk[:, :, subchannels].min(axis=2)
        on_first, on_second = inr_per_w[self._rows, self._columns], inr_per_w[self._columns, self._rows]
        exclusive, most = self.in_series & (network.duplex == "half"), top_sinr(capacity.cap_bit_per_hz)
        for lower, share in pairwise(_SHARES):
            power_w = np.minimum(share * capacity.budget_w, limit_w)
            snr, first_w, second_w = snr_per_w * power_w, power_w[self.first], power_w[self.second]
            nats = _joint_nats(
                snr[self.first], snr[self.second], on_first * second_w, on_second * first_w, exclusive, most
            )
            # The rate rises with the share, so the rate at an interval's top less the price at its bottom bounds it.
            np.maximum(lagrangian, nats - lower * _SHARE_PRICES[:, None], out=lagrangian)
        return lagrangian


def _joint_nats(snr_a: Floats, snr_b: Floats, inr_a: Floats, inr_b: Floats, exclusive: Bools, most: float) -> Floats:
    """The best sum rate on one subchannel. The arguments are ratios to the noise at the top of each link's power."""
    sinr_a, sinr_b = snr_a / (1 + inr_a), snr_b / (1 + inr_b)
    alone = np.maximum(snr_a, snr_b)
    growth = np.maximum(alone, sinr_a + sinr_b + sinr_a * sinr_b)
    if math.isfinite(most) and most > 0:
        product = np.minimum(sinr_a * sinr_b, most**2)
        growth = np.minimum(growth, most + np.minimum(most, product / most) + product)
    return np.asarray(np.log1p(np.where(exclusive, np.minimum(alone, most), growth)))
