"""What a search expects to hear from a large city's far field. It bears on cost and time, never on what holds.

A receiver that is on the air hears what the last merge worked out for it. Any other antenna or channel is expected to
hear as much, for its width and its exposure, as those receivers do on average.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.search.menu import Menu
from fdflow.physics.antenna import radio_antenna
from fdflow.physics.propagation import from_db
from fdflow.radio.far.azimuths import Envelope, bin_axes
from fdflow.radio.far.field import far_envelope


@dataclass(frozen=True)
class ForecastParams:
    caution: float = 1.5  # on what is expected, since a few aligned senders can make it much more
    arcs_per_site: float = 2.0  # before any link is on the air
    sampled_links: int = 1000  # of each band, for the average


PARAMS = ForecastParams()


@dataclass(frozen=True, eq=False)
class FarExposure:
    """The bound on the summed gain from all far sites, between isotropic antennas."""

    loss_db: Ints  # (band, site, bin), whole and rounded down

    @classmethod
    def survey(cls, network: EquipmentNetwork) -> Self:
        sites, bands = np.arange(network.n_sites), []
        for near in filter(None, (medium.near_field for medium in network.media)):
            losses_db = (-10 * np.log10(gain.clip(min=1e-25)) for gain in near.far_bound.gain_by_azimuth(sites))
            bands.append(np.column_stack([loss_db.clip(min=0).astype(np.uint8) for loss_db in losses_db]))
        return cls(np.stack(bands))

    def of_receivers(self, network: EquipmentNetwork, arcs: Ints, radios: Ints) -> Floats:
        """With the antenna at which each arc arrives."""
        gain = np.zeros(len(arcs))
        for radio in np.unique(radios):
            rows, band = np.flatnonzero(radios == radio), network.catalogue.radios[radio].band
            ends = network.media[band].receiving_ends(network.beams(arcs[rows], radio))
            towards = _envelope(network, radio).gain(ends.aim[:, :2] @ bin_axes().T)
            gain[rows] = (towards * from_db(-np.arange(256.0))[self.loss_db[band, ends.sites]]).sum(axis=1)
        return gain


@dataclass(frozen=True, eq=False)
class FarForecast:
    exposure: FarExposure
    design: DishPairs  # the rows that have a radio, by rising link
    known_mw: Floats  # (row, side, phase)
    mw_per_mhz: Floats  # (band,) in each phase, for an exposure of 1, once the whole city is on the air
    share_to_come: float

    @classmethod
    def of(
        cls, network: EquipmentNetwork, exposure: FarExposure, design: Design, far_mw: Floats, share_on_air: float
    ) -> Self:
        """`far_mw` is for the design, which has that share of the city on the air."""
        by_link = np.flatnonzero(design.has_radio)[np.argsort(design.links[design.has_radio])]
        pairs, far_mw = DishPairs.of(network, design).rows(by_link), far_mw[by_link]
        band_of_row = np.array([radio.band for radio in network.catalogue.radios])[pairs.radio]
        mw_per_mhz = _first_guess(network)
        for band in np.unique(band_of_row) if share_on_air > 0 else ():
            rows = np.flatnonzero(band_of_row == band)
            rows = rows[:: 1 + len(rows) // PARAMS.sampled_links]
            sample = pairs.rows(rows)
            gain = exposure.of_receivers(network, sample.arcs.ravel(), sample.radio.repeat(2))
            mw_per_mhz[band] = far_mw[rows].max(axis=2).sum() / (gain @ sample.channel_mhz.repeat(2)) / share_on_air
        return cls(exposure, pairs, far_mw, mw_per_mhz, 1 - share_on_air)

    def heard_mw(self, network: EquipmentNetwork, menu: Menu, arcs: Ints, radios: Ints) -> Floats:
        """(arc, channel, phase) at the receivers of these arcs."""
        by_channel = PARAMS.caution * self.mw_per_mhz[menu.channels.band] * menu.channels.width_mhz
        heard_mw = np.outer(self.exposure.of_receivers(network, arcs, radios), by_channel)[:, :, None].repeat(2, axis=2)
        held = np.flatnonzero(np.isin(arcs // 2, self.design.links))
        rows = np.searchsorted(self.design.links, arcs[held] // 2)
        is_same = menu.antenna_of_radio[radios[held]] == menu.antenna_of_radio[self.design.radio[rows]]
        held, rows = held[is_same], rows[is_same]
        on_air, sides = self.design.rows(rows), arcs[held] & 1
        entry, phase = np.nonzero(on_air.sends[np.arange(len(held)), sides])
        place = held[entry], menu.settings_of(on_air)[1][entry], phase
        heard_mw[place] = self.known_mw[rows[entry], sides[entry], phase] + self.share_to_come * heard_mw[place]
        return heard_mw


def _first_guess(network: EquipmentNetwork) -> Floats:
    """(band,) if all links had the cheapest radio at its least power, and were spread evenly over its band."""
    catalogue, mw_per_mhz = network.catalogue, np.zeros(len(network.media))
    index, radio = min(enumerate(catalogue.radios), key=lambda entry: entry[1].price)
    eirp_mw = from_db(radio.min_power_dbm) * _envelope(network, index).gain(bin_axes()[:, 0]).mean()
    mw_per_mhz[radio.band] = PARAMS.arcs_per_site * eirp_mw / (2 * catalogue.band_of(radio).width_mhz)
    return mw_per_mhz


def _envelope(network: EquipmentNetwork, radio: int) -> Envelope:
    kind = network.catalogue.radios[radio]
    near = network.media[kind.band].near_field
    assert near is not None
    return far_envelope(radio_antenna(kind), near.model, near.pairs.radius_m)
