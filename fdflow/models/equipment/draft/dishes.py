"""For each link and load: the dish to draft, what it costs, and how much of the air around its ends it claims."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.radio_table import McsModes, list_modes
from fdflow.physics.antenna import radio_antenna
from fdflow.radio.medium import antenna_gains
from fdflow.scenario.products import Catalogue


@dataclass(frozen=True)
class DishParams:
    spare_db: float = 0.6  # above the noise, for interference
    fade_db: float = 3.0  # the weather and the margin weaken the wanted signal, and not its neighbours
    duplex_claim: float = 0.6  # at least, since full duplex deafens the other radios of its site on its channel
    # A link's nuisance, in the price of a common dish, at the median length of the candidates:
    per_link: float = 0.06
    per_air: float = 1.4  # for all the air around a site
    per_premium: float = 1.5  # on what it costs beyond that price, since a dear dish in a chain seldom works as drafted


PARAMS = DishParams()
_MOST_IN_A_FAN = 90


class Dishes:
    """Tables are along (level, link). A level is a rate of some mode, and the last is beyond them all."""

    def __init__(self, network: EquipmentNetwork) -> None:
        catalogue = network.catalogue
        self.site_mbps = float(np.maximum(network.uplink_mbps, network.downlink_mbps)[network.has_demand].mean())
        modes = McsModes._make(column[:-1] for column in list_modes(catalogue, -PARAMS.spare_db))  # but for the wire
        closes = network.desired_gain[:, modes.radio] >= modes.least_gain
        claims = _claims(catalogue, modes)
        # (link, radio): the fastest mode that bears another link on its channel.
        is_own = modes.radio == np.arange(len(catalogue.radios))[:, None]
        mbps = (closes * modes.mbps * (claims < 1))[:, None] * is_own
        top_mode, self.top_mbps = mbps.argmax(axis=2), mbps.max(axis=2)

        prices, best_mbps = np.array([radio.price for radio in catalogue.radios]), self.top_mbps.max(axis=0, initial=0)
        self.common = int(np.lexsort((-best_mbps, prices, best_mbps < self.site_mbps))[0])
        """The cheapest radio that can carry a typical site. Only its band is taken to be crowded."""
        self.common_mbps, self.is_priced = float(best_mbps[self.common]), bool(prices[self.common] > 0)
        self.unit = float(prices[self.common]) or 1.0

        band = catalogue.radios[self.common].band
        channel_share = (modes.band == band) * modes.phases * modes.channel_mhz / (2 * catalogue.bands[band].width_mhz)
        channel_share *= claims.clip(min=1)
        claim_deg = 360 * claims.clip(PARAMS.duplex_claim * (modes.phases > 1), 1)
        air = channel_share * claim_deg / 360
        self.top_air = air[top_mode]

        price = network.radio_price[:, modes.radio] / self.unit
        span = (network.length_m / max(1.0, float(np.median(network.length_m)))) ** 2
        nuisance = np.outer(span, PARAMS.per_link + PARAMS.per_air * air) + PARAMS.per_premium * (price - 1).clip(min=0)
        cost = np.where(closes, price + nuisance, np.inf)
        self.level_mbps = np.append(np.unique(modes.mbps), np.inf)
        mode = np.array([np.where(modes.mbps >= mbps, cost, np.inf).argmin(axis=1) for mbps in self.level_mbps])
        at = np.arange(network.n_links), mode
        carries = closes[at] & (modes.mbps[mode] >= self.level_mbps[:, None])
        self.price, self.nuisance = np.where(carries, price[at], np.inf), nuisance[at]
        self.radio, self.channel_share, self.claim_deg = modes.radio[mode], channel_share[mode], claim_deg[mode]

        full = self.level(np.array(self.common_mbps // self.site_mbps * self.site_mbps))
        full_modes = mode[full, carries[full] & (self.radio[full] == self.common)]
        self.full_air = float(np.median(air[full_modes])) if len(full_modes) else 0.0
        """The share of a site's air that a common dish takes, if it feeds as many typical sites as it can."""

    def level(self, mbps: Floats) -> Ints:
        return np.searchsorted(self.level_mbps, mbps - 1e-6)


def _claims(catalogue: Catalogue, modes: McsModes) -> Floats:
    """(mode,) each one's share of the largest even fan of such links that a site can have on one channel and phase.

    It is above 1 for a mode that cannot bear even one link in the opposite direction.
    """
    counts = np.arange(1, _MOST_IN_A_FAN + 1)
    fan, place = np.nonzero(counts[:, None] > counts)
    angle_rad = 2 * np.pi * (place + 1) / counts[fan]
    towards = np.column_stack([np.cos(angle_rad), np.sin(angle_rad), np.zeros(len(fan))])
    heard, aim = np.zeros((len(catalogue.radios), len(counts))), np.tile([1.0, 0.0, 0.0], (len(fan), 1))
    for index, radio in enumerate(catalogue.radios):
        gain = antenna_gains(radio_antenna(radio), aim, towards)
        heard[index] = np.bincount(fan, gain) * 10 ** ((PARAMS.fade_db - radio.gain_dbi) / 10)
    load = heard[modes.radio] * modes.sinr[:, None]
    return np.asarray(np.where(load[:, 1] > 1, load[:, 1], 1 / (load <= 1).sum(axis=1)))
