"""What the cheapest channel and powers add to the price of one link that is alone on the air."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.chains.hops import Hop, bearings_deg
from fdflow.models.equipment.design import Design, Units
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.verifier.antennas import wanted_gain
from fdflow.models.equipment.verifier.rates import heard_outside_mw
from fdflow.physics.propagation import from_db
from fdflow.scenario.products import BandProduct, Product, Radio, Sector

_MOST_TILT_DEG = 30


def settings_price(network: EquipmentNetwork, hop: Hop, arc: int, downlink_mbps: float, uplink_mbps: float) -> float:
    """Of its spectrum and its watts, against noise and outside signals. Infinite if nothing carries this traffic."""
    if hop.inner == NO_RADIO:
        return 0.0
    catalogue, link, side = network.catalogue, *divmod(arc, 2)
    kinds = np.roll([hop.inner, hop.outer], side)  # by side
    owner, channels = catalogue.band_products[kinds.min()], catalogue.channels
    needed_mbps = np.roll([downlink_mbps, uplink_mbps], side) - network.wired_mbps[link]
    on_each = _on_every_channel(network, hop, arc, kinds, catalogue.channels_of(owner))
    gain, outside_mw = wanted_gain(network, on_each), heard_outside_mw(network, on_each, owner.band).reshape(-1, 2, 2)
    ends, least = [catalogue.products[kind] for kind in kinds], math.inf
    limits = [getattr(channels, "sector_eirp_dbm" if isinstance(end, Sector) else "max_eirp_dbm") for end in ends]
    # Channels of one width differ only in their limits and in what is heard on them.
    alike = [each[on_each.channel] for each in (channels.width_mhz, *limits)]
    for mhz, *rest in np.unique(np.column_stack([*alike, outside_mw.reshape(-1, 4)]), axis=0).tolist():
        if (spectrum := catalogue.band_of(owner).price_per_mhz * mhz) >= least:
            break
        powers_dbm = np.meshgrid(*(_powers_dbm(end, eirp_dbm) for end, eirp_dbm in zip(ends, rest[:2], strict=True)))
        heard_mw = np.reshape(rest[2:], (2, 2)) + from_db(np.array([[end.noise_dbm(mhz)] for end in ends[::-1]]))
        mbps = _rates_mbps(network, owner, mhz, gain[0], heard_mw, np.reshape(powers_dbm, (2, -1)))
        carries = (mbps >= needed_mbps[:, None]).all(axis=1).any(axis=0)
        if carries.any():
            watts = from_db(np.reshape(powers_dbm, (2, -1))[:, carries] - 30).sum(axis=0).min()
            least = min(least, spectrum + network.power_per_w * float(watts))
    return least


def _powers_dbm(product: Product, eirp_dbm: float) -> Floats:
    most_dbm = min(product.max_power_dbm, eirp_dbm - product.gain_dbi)
    return np.arange(math.ceil(product.min_power_dbm), math.floor(most_dbm) + 1.0)


def _rates_mbps(
    network: EquipmentNetwork, owner: BandProduct, mhz: float, gain: float, heard_mw: Floats, power_dbm: Floats
) -> Floats:
    """(choice of phases, side, pair of powers), from what is heard on each (side, phase)."""
    steps, shares = owner.steps(mhz), np.array(network.catalogue.band_of(owner).phase_shares)
    sent_dbm = power_dbm[:, None, :, None]  # (side, phase, pair, step)

    def by_phase(leak_mw: Floats | float) -> Floats:
        sinr = gain * from_db(sent_dbm) / (heard_mw[:, :, None, None] + leak_mw)
        is_usable = (sinr >= from_db(steps.sinr_db)) & (sent_dbm <= steps.max_power_dbm)
        return np.asarray((is_usable * steps.bit_per_hz).max(axis=-1) * mhz * shares[:, None])

    in_turns = by_phase(0.0)
    choices = [in_turns[[0, 1], [0, 1]], in_turns[[0, 1], [1, 0]]]
    if isinstance(owner, Radio) and owner.full_duplex:
        choices.append(by_phase(from_db(sent_dbm[::-1] - owner.cancellation_db)).sum(axis=1))
    return np.array(choices)


def _on_every_channel(network: EquipmentNetwork, hop: Hop, arc: int, kinds: Ints, channels: Ints) -> Design:
    """The link once for each channel. A new sector is aimed along it, and so is the tilt of one that stands."""
    link, side = divmod(arc, 2)
    aim_deg, count = np.zeros((2, 2)), len(channels)
    for end, kind in enumerate(kinds):
        if isinstance(product := network.catalogue.products[kind], Sector):
            aim_deg[:, end] = np.round(bearings_deg(network, product, np.array([2 * link + end])))[:, 0]
    if hop.azimuth_deg is not None:
        aim_deg[0, side] = hop.azimuth_deg[arc]
    units = Units(
        site=np.tile(network.ends[link], count),
        product=np.tile(kinds, count),
        azimuth_deg=np.tile(aim_deg[0], count),
        tilt_deg=np.tile(aim_deg[1].clip(-_MOST_TILT_DEG, _MOST_TILT_DEG), count),
        channel=channels.repeat(2),
        phase=np.zeros(2 * count, np.int64),
        power_dbm=np.zeros(2 * count),
    )
    idle: dict[str, Any] = dict.fromkeys(("uplink_mbps", "downlink_mbps", "reserved_mbps"), np.zeros((count, 2)))
    unit_at = np.arange(2 * count).reshape(-1, 2)
    return replace(Design.empty(network), links=np.full(count, link), unit_at=unit_at, units=units, **idle)
