"""The task of planning with a catalogue: a whole city, or a cluster that is cut from one.

A *link* joins two sites both ways. Its two directions are *arcs*: arc 2·link + side is sent from `ends[link, side]`.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.fields import Array, declared
from fdflow.core.networks import BaseNetwork
from fdflow.models.equipment.built import BuiltLinks
from fdflow.physics.antenna import radio_antenna
from fdflow.physics.paths import pair_keys
from fdflow.radio.medium import Beams, Medium
from fdflow.scenario.masts import Mast
from fdflow.scenario.model import Scenario
from fdflow.scenario.outside import OutsideSignals
from fdflow.scenario.products import Catalogue, Survive

NO_RADIO = -1
_BLOCK_ENTRIES = 2_000_000


def antenna_kinds(catalogue: Catalogue) -> Ints:
    """(radio,) the first radio of its band that has the same antenna."""
    shapes = [
        (radio.band, radio.gain_dbi, radio.beamwidth_deg, radio.floor_db, radio.horizontal_db, radio.vertical_db)
        for radio in catalogue.radios
    ]
    return np.array([shapes.index(shape) for shape in shapes])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class EquipmentNetwork(BaseNetwork):
    """Gains are linear."""

    catalogue: Catalogue
    media: tuple[Medium, ...]  # one for each band

    # The demand of a site that gets fibre rides its fibre.
    fibre_cost: Annotated[Floats, Array(("site",), "limit")]  # infinite where a site cannot become a root
    site_cost: Annotated[Floats, Array(("site",), "amount")]  # paid if it has any radio
    relay_cost: Annotated[Floats, Array(("site",), "amount")]  # paid if it is a relay, and no root
    can_relay: Annotated[Bools, Array(("site",), "flag")]  # if not, it passes on others' traffic only as a root
    survive_share: Annotated[Floats, Array(("site",), "amount")]  # of its demand, from 0 to 1
    value: Annotated[Floats, Array(("site",), "limit")]  # of serving it, in money; infinite where it has none

    # Candidate links, ordered by their ends, with the lower end first.
    ends: Annotated[Ints, Array(("link", "side"), "index")]
    # With both antennas, rain and the margin; 0 where the link cannot have that radio.
    desired_gain: Annotated[Floats, Array(("link", "radio"), "amount")]
    # The same in each sector's band, but without antennas, since their gains depend on its aim.
    sector_gain: Annotated[Floats, Array(("link", "sector"), "amount")]
    wired_mbps: Annotated[Floats, Array(("link", "side"), "amount")]  # adds to a radio's rate, and fails with it
    built_radio: Annotated[Ints, Array(("link",), "real")]  # dishes that are owned, and so free; or NO_RADIO
    # It must be on the air, both ways. A built link then keeps its units, and its channel and phases where those are
    # known. Any other is *required*: it is bought, with any product that is on offer for it.
    is_pinned: Annotated[Bools, Array(("link",), "flag")]

    standing: BuiltLinks = field(default_factory=BuiltLinks)  # may leave out dishes whose settings are not known
    channel_change_price: float = 0.0  # for each built link, in ranking plans. It is on no bill.
    budget: tuple[float, ...] = ()  # the money that each stage adds; empty where there is no limit
    masts: tuple[Mast, ...] = ()  # their price is part of `site_cost`
    standing_masts_m: Mapping[str, float] = field(default_factory=dict)  # by id, where an earlier plan raised one
    outside: OutsideSignals = field(default_factory=OutsideSignals)
    survive: Survive | None = None
    power_per_w: float = 1.0
    spend_on_margin: bool = False  # whether planning ends with that stage

    @property
    def n_links(self) -> int:
        return len(self.ends)

    @property
    def xyz_m(self) -> Floats:
        return self.media[0].xyz_m

    @property
    def needs_protection(self) -> Bools:
        """The sites that are exposed unless they get fibre or survive every failure."""
        return self.has_demand & (self.survive_share > 0) & (self.survive is not None)

    @cached_property
    def offers_sectors(self) -> bool:
        return bool(self.sector_gain.any())

    @property
    def has_value(self) -> Bools:
        """The sites with demand that are served only if that pays."""
        return self.has_demand & np.isfinite(self.value)

    @property
    def weighs_money(self) -> bool:
        """Whether values or a budget decide which sites are served."""
        return bool(self.budget or self.has_value.any())

    @cached_property
    def plans_cells(self) -> bool:
        """Whether the search over cells plans it. That for dishes knows no sectors, and serves every site."""
        return self.offers_sectors or self.weighs_money or not self.catalogue.radios

    @cached_property
    def built(self) -> BuiltLinks:
        """Every built link."""
        unset = np.setdiff1d(np.flatnonzero(self.built_radio != NO_RADIO), self.standing.links)
        return self.standing.with_dishes(unset, self.built_radio[unset])

    @cached_property
    def is_built(self) -> Bools:
        return np.isin(np.arange(self.n_links), self.built.links)

    @cached_property
    def length_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.xyz_m[self.ends[:, 1]] - self.xyz_m[self.ends[:, 0]], axis=1))

    @cached_property
    def radio_price(self) -> Floats:
        """(link, radio): nothing for the one that is built."""
        prices = np.array([radio.price for radio in self.catalogue.radios], float)
        return np.where(self.built_radio[:, None] == np.arange(len(prices)), 0.0, prices)

    def interference(self, victims: Ints, victim_radios: Ints, sources: Ints, source_radios: Ints) -> Floats:
        """(victim, source) between two lists of arcs, each with its pair of dishes, as if all were on one channel.

        It is zero between bands and from an arc to itself. Within a site it is the victim's cancellation.
        Where the city has a far field, that is left out.
        """
        radios, gain = self.catalogue.radios, np.zeros((len(victims), len(sources)))
        for hearing in np.unique(victim_radios):
            rows, band = np.flatnonzero(victim_radios == hearing), radios[hearing].band
            leak_gain = 10 ** (-radios[hearing].cancellation_db / 10)
            for sending in (radio for radio in np.unique(source_radios) if radios[radio].band == band):
                columns = np.flatnonzero(source_radios == sending)
                beams = self.beams(victims[rows], hearing), self.beams(sources[columns], sending)
                gain[np.ix_(rows, columns)] = self.media[band].interference(*beams, leak_gain)
        return gain

    def blocks(
        self, victims: Ints, victim_radios: Ints, sources: Ints, source_radios: Ints
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        """All of `interference` that is not zero, in pieces: positions in both lists, and the gains between those.

        No victim comes twice.
        """
        band_of_radio, senders = np.array([radio.band for radio in self.catalogue.radios]), self.ends.reshape(-1)
        for band in np.intersect1d(band_of_radio[victim_radios], band_of_radio[source_radios]):
            hearing, sending = (np.flatnonzero(band_of_radio[each] == band) for each in (victim_radios, source_radios))
            pieces: Iterable[tuple[Ints, Ints]] = [(hearing, sending)]
            if self.media[band].near_field:
                near = self.media[band].near_blocks(senders[victims[hearing] ^ 1], senders[sources[sending]])
                pieces = ((hearing[rows], sending[columns]) for rows, columns in near if len(columns))
            for close, columns in pieces:
                for rows in np.array_split(close, min(len(close), 1 + len(close) * len(columns) // _BLOCK_ENTRIES)):
                    ends = victims[rows], victim_radios[rows], sources[columns], source_radios[columns]
                    yield rows, columns, self.interference(*ends)

    @property
    def has_far_field(self) -> bool:
        return self.media[0].has_far_field

    @property
    def near_field_m(self) -> float | None:
        """How far direct paths are traced, or None if the city holds every pair."""
        return near.pairs.radius_m if (near := self.media[0].near_field) else None

    def with_every_pair(self, scenario: Scenario) -> Self:
        """Exact, and slow where there is a far field."""
        return replace(self, media=tuple(medium.with_every_pair(scenario) for medium in self.media))

    def beams(self, arcs: Ints, radio: int) -> Beams:
        senders = self.ends.reshape(-1)
        return Beams(radio_antenna(self.catalogue.radios[radio]), arcs, senders[arcs], senders[arcs ^ 1])

    def find_links(self, one: Ints, other: Ints) -> Ints:
        """The link between each two sites, in either order, or -1 where there is none."""
        keys, wanted = np.append(pair_keys(*self.ends.T), -1), pair_keys(one, other)
        found = np.searchsorted(keys[:-1], wanted)
        return np.where((keys[found] == wanted) & (found < self.n_links), found, -1)

    def arc_name(self, arc: int) -> str:
        return f"{self.site_ids[self.ends.flat[arc]]}>{self.site_ids[self.ends.flat[arc ^ 1]]}"

    def link_name(self, link: int) -> str:
        return "-".join(self.site_ids[site] for site in self.ends[link])

    def cut(self, sites: Ints, links: Ints) -> Self:
        """These sites and links, both rising, as a network of their own. Both ends of each link must be given."""
        kept = {"site": sites, "link": links}
        arrays: dict[str, Any] = {name: getattr(self, name)[kept[array.dims[0]]] for name, array in ARRAYS.items()}
        return replace(
            self,
            **arrays | {"ends": np.searchsorted(sites, arrays["ends"])},
            site_ids=tuple(self.site_ids[site] for site in sites),
            media=tuple(medium.among(sites) for medium in self.media),
            outside=self.outside.among(sites),
            standing=self.standing.among(links),
            rules=self.rules.at_sites(sites),
        )

    def __repr__(self) -> str:
        return (
            f"EquipmentNetwork({self.n_sites} sites, {self.is_root.sum()} roots, {self.n_links} candidate links, "
            f"{len(self.catalogue.radios)} radios)"
        )


ARRAYS = declared(EquipmentNetwork, Array)
"""The fields that are arrays, with their dimensions."""
