"""The most that two links can carry together, whatever their powers."""

import math

import numpy as np

from fdflow.model.arrays import Bools, Floats
from fdflow.solver.bound.capacity import MARGIN, top_sinr
from fdflow.solver.bound.task import Task

# Shares of a link's power budget on one subchannel, and prices of that share in nats.
_SHARES = np.concatenate([[0.0], 2 ** np.arange(-9, -5, 0.5), 2 ** np.linspace(-5, 0, 41)])
_SHARE_PRICES = np.concatenate([[0.0], 2 ** np.arange(-2, 6.1, 0.5)])


class PairLimits:
    """Limits on the sum of the radio rates of the links `first[i]` and `second[i]`."""

    def __init__(self, task: Task) -> None:
        network, capacity, links = task.network, task.capacity, task.links
        self._task = task
        rows, columns = np.triu_indices(len(links), 1)
        self.first, self.second = first, second = links[rows], links[columns]
        budget_w = capacity.budget_w
        inr = network.interference_block(links, links) * budget_w[links, None] / network.noise_w[links, None, :]
        snr = capacity.gain_per_w * budget_w[:, None]

        sender, receiver = network.link_from, network.link_to
        in_series = (sender[first] == receiver[second]) | (sender[second] == receiver[first])
        self.meet = in_series | (sender[first] == sender[second]) | (receiver[first] == receiver[second])
        exclusive = in_series & (network.duplex == "half")
        site_share = MARGIN * network.site_power_w[sender[first]] / np.minimum(budget_w[first], budget_w[second])
        self._total_share = np.where(sender[first] == sender[second], np.minimum(site_share, 2), 2)

        def profit(subchannels: Bools) -> Floats:
            """Of the best of these subchannels, at each price: (price, pair)."""
            if not subchannels.any():
                return np.zeros((len(_SHARE_PRICES), len(first)))
            best_snr, least_inr = snr[:, subchannels].max(axis=1), inr[:, :, subchannels].min(axis=2)
            most = top_sinr(capacity.cap_bit_per_hz)
            gains = best_snr[first], best_snr[second], least_inr[rows, columns], least_inr[columns, rows]
            nats = np.array([_joint_nats(*(gain * share for gain in gains), exclusive, most) for share in _SHARES[1:]])
            # The rate rises with the share, so each step of the grid earns its top and pays for its bottom.
            return np.array([(nats - price * _SHARES[:-1, None]).max(axis=0) for price in _SHARE_PRICES])

        self._paid_profit = profit(~network.is_access)
        self._access_profit = task.n_access * profit(network.is_access)

    def with_paid(self, n_paid: int) -> Floats:
        """Mbit/s of each pair on `n_paid` paid subchannels and all access subchannels."""
        nats = n_paid * self._paid_profit + self._access_profit + _SHARE_PRICES[:, None] * self._total_share
        return np.asarray(self._task.network.rate.subchannel_mhz * nats.min(axis=0) / math.log(2))


def _joint_nats(snr_a: Floats, snr_b: Floats, inr_a: Floats, inr_b: Floats, exclusive: Bools, most: float) -> Floats:
    """The best sum rate on one subchannel. The arguments are ratios to the noise at the top of each link's power."""
    sinr_a, sinr_b = snr_a / (1 + inr_a), snr_b / (1 + inr_b)
    alone = np.maximum(snr_a, snr_b)
    growth = np.maximum(alone, sinr_a + sinr_b + sinr_a * sinr_b)
    if math.isfinite(most) and most > 0:
        product = np.minimum(sinr_a * sinr_b, most**2)
        growth = np.minimum(growth, most + np.minimum(most, product / most) + product)
    return np.asarray(np.log1p(np.where(exclusive, np.minimum(alone, most), growth)))
