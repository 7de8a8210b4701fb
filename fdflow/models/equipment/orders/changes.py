"""What differs between the network that stands and the one that is wanted, cut into the smallest jobs."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fdflow.core.arrays import Ints
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.design import NO_UNIT, Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.cost import unit_identities
from fdflow.scenario.channel_table import NO_CHANNEL

_NO_ROW = -1


@dataclass
class Job:
    """What cannot be split, since a unit has one setting at a time and a client has one sector."""

    off: list[int] = field(default_factory=list)  # rows that it takes off the air
    on: list[int] = field(default_factory=list)
    units: list[int] = field(default_factory=list)  # of the wanted design: those that stay, and get other settings
    needs: set[int] = field(default_factory=set)  # jobs that must come before it, or be done with it

    @property
    def only_switches_off(self) -> bool:
        return not self.on and not self.units


class Changes:
    """Rows and units are those of `both`: first the wanted design's, then the standing one's.

    A link that stays with other settings is two rows, of which one is on the air at a time. One that stays as it is
    counts by its wanted row alone. A setting that is not known is NO_CHANNEL, NO_PHASE or NaN.
    """

    def __init__(self, network: EquipmentNetwork, standing: Design, wanted: Design) -> None:
        self.network, self.both = network, wanted.with_rows_of([standing])
        units, unit_at = self.both.units, self.both.unit_at
        self.ends = network.ends[self.both.links]
        self.is_wanted = np.arange(len(unit_at)) < len(wanted.links)
        self.is_sector = network.catalogue.is_sector(units.product)

        # For each wanted unit, itself as it stands; and for every unit, a number that both of those share.
        self.earlier = _earlier_units(network, self.both, len(wanted.units))
        kept = np.flatnonzero(self.earlier != NO_UNIT)
        self.label = np.arange(len(units))
        self.label[self.earlier[kept]] = kept
        self.labels = self.both.at_ends(self.label, NO_UNIT)

        is_retuned = (units.channel != units.channel[self.label]) | (units.phase != units.phase[self.label])
        self._is_changed = np.zeros(len(units), bool)
        self._is_changed[kept] = (is_retuned | (units.power_dbm != units.power_dbm[self.label]))[self.earlier[kept]]
        is_known = (units.channel != NO_CHANNEL) & (units.phase != NO_PHASE) & ~np.isnan(units.power_dbm)
        self.is_set = np.asarray(self.both.at_ends(is_known, False).all(axis=1))

        self._twin = self._twins()
        self._is_kept = (self._twin != _NO_ROW) & (self.labels == self.labels[self._twin]).all(axis=1)
        self.is_untouched = self._is_kept & ~self.both.at_ends(self._is_changed[self.label], False).any(axis=1)
        self.stands = self.both.has_radio & (self.is_wanted == self.is_untouched)
        # A link bears a change of power, and no other.
        self.is_interrupted = ~self._is_kept | self.both.at_ends(is_retuned, False).any(axis=1)
        self.jobs, self.job_of_row = self._jobs()

    def _twins(self) -> Ints:
        """(row,) the same link in the other design, if both its units stay on it, or at least its client does."""
        links, has_radio, twin = self.both.links, self.both.has_radio, np.full(len(self.ends), _NO_ROW)
        new, old = np.flatnonzero(has_radio & self.is_wanted), np.flatnonzero(has_radio & ~self.is_wanted)
        _, in_new, in_old = np.intersect1d(links[new], links[old], return_indices=True)
        new, old = new[in_new], old[in_old]
        stays = self.labels[new] == self.labels[old]
        is_tied = stays.all(axis=1) | (stays & ~self.is_sector[self.labels[new]]).any(axis=1)
        twin[new[is_tied]], twin[old[is_tied]] = old[is_tied], new[is_tied]
        return twin

    def _jobs(self) -> tuple[list[Job], dict[int, int]]:
        """A changed unit ties together all the links that stay on it. Its other links go before or come after."""
        n_rows, rows = len(self.ends), np.flatnonzero(self.both.has_radio & ~self.is_untouched)
        row, side = np.nonzero(self._is_changed[self.labels[rows]])
        row, unit = rows[row], self.labels[rows[row], side]
        is_tied, twins = self._is_kept[row] | ~self.is_sector[unit], rows[self._twin[rows] != _NO_ROW]
        ties = np.append(twins, row[is_tied]), np.append(self._twin[twins], n_rows + unit[is_tied])
        graph = coo_array((np.ones(len(ties[0])), ties), shape=(n_rows + len(self.label),) * 2)
        _, part = connected_components(graph, directed=False)
        changed = np.flatnonzero(self._is_changed)
        parts = np.unique(part[np.append(rows, n_rows + changed)])
        jobs, job_of = [Job() for _ in parts], np.searchsorted(parts, part).tolist()
        for each in rows.tolist():
            (jobs[job_of[each]].on if self.is_wanted[each] else jobs[job_of[each]].off).append(each)
        for each in changed.tolist():
            jobs[job_of[n_rows + each]].units.append(each)
        for each, sector in zip(row[~is_tied].tolist(), (n_rows + unit[~is_tied]).tolist(), strict=True):
            later, sooner = (each, sector) if self.is_wanted[each] else (sector, each)
            jobs[job_of[later]].needs.add(job_of[sooner])
        return jobs, {each: job_of[each] for each in rows.tolist()}


def _earlier_units(network: EquipmentNetwork, both: Design, n_wanted: int) -> Ints:
    """Among sectors that are alike, those are paired that share most links, and then those on one channel."""
    units = both.units
    links: list[set[int]] = [set() for _ in range(len(units))]
    for link, pair in zip(both.links[both.has_radio].tolist(), both.unit_at[both.has_radio].tolist(), strict=True):
        for unit in pair:
            links[unit].add(link)
    alike = defaultdict[tuple[float, ...], list[int]](list)
    for unit, identity in enumerate(unit_identities(network, both)):
        alike[identity].append(unit)
    earlier = np.full(n_wanted, NO_UNIT)
    for group in alike.values():
        likeness = Counter[tuple[int, int]]()
        for new in (unit for unit in group if unit < n_wanted):
            for old in (unit for unit in group if unit >= n_wanted):
                likeness[new, old] = 2 * len(links[new] & links[old]) + int(units.channel[new] == units.channel[old])
        paired = set[int]()
        for (new, old), _ in likeness.most_common():
            if paired.isdisjoint((new, old)):
                earlier[new] = old
                paired |= {new, old}
    return earlier
