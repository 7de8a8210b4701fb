"""The order of the jobs. Each is tried out first, and the one that does least harm comes next.

So a new path is made before an old one is broken, a link is retuned while another can stand in for it, and jobs that
would jam each other are done in one step.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdflow.models.equipment.orders.air import DOWN, Air
from fdflow.models.equipment.orders.changes import Changes
from fdflow.models.equipment.orders.routes import Routes
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.verifier import radio_mbps


@dataclass(frozen=True)
class SequenceParams:
    # Trying every job before each step takes quadratic time. So a round does at least this share of the jobs that
    # wait, for each job that waits: one of 20, and 20 of 100.
    share_per_job: float = 1 / 500
    most_share: float = 0.5


PARAMS = SequenceParams()


class Outcome(NamedTuple):
    """Of doing some jobs together."""

    jobs: list[int]
    off_air: set[int]  # sites that lose their last path meanwhile
    slowed: list[int]  # rows that it leaves on a lower step, or on none
    remedies: set[int]  # jobs without which it would leave a site off the air, a new link jammed, or a roof too full


class Sequence:
    """Follows the network from what stands to the plan. New fibre is taken to be in from the start."""

    def __init__(self, changes: Changes, plan: EquipmentPlan) -> None:
        network, design = plan.network, plan.design
        self._changes, self._jobs, self._air = changes, changes.jobs, Air(changes, plan.sinr)
        self._works_in_plan = changes.is_wanted.copy()
        self._works_in_plan[changes.is_wanted] = (radio_mbps(network, design, plan.sinr) > 0).all(axis=1)
        self._is_owed = network.has_demand & design.served
        self._routes, planned = (
            Routes(network, network.is_root | design.is_new_root, changes.ends, is_up)
            for is_up in (self._air.grade != DOWN, self._works_in_plan)
        )
        self._ways = planned.ways_at_first
        self._most_units = np.broadcast_to(network.rules.max_neighbours, network.n_sites)
        self._ends_at = defaultdict[int, list[tuple[int, int]]](list)  # by site: rows, each with its unit's label
        for row, side in np.argwhere(changes.both.has_radio[:, None].repeat(2, axis=1)).tolist():
            self._ends_at[changes.ends[row, side]].append((row, changes.labels[row, side]))
        self._waiting = dict.fromkeys(sorted(range(len(self._jobs)), key=self._rank))

    def hops(self, site: int) -> int:
        """From a root: as the network stands, or else as it is planned."""
        way = self._routes.ways_at_first.get(site) or self._ways.get(site)
        return way.hops if way else 0

    def cut_off_by_work_at(self, site: int) -> set[int]:
        """The sites that are off the air while all the radios of this one are."""
        rows = [row for row, _ in self._ends_at[site] if self._air.grade[row] != DOWN]
        self._routes.switch(dict.fromkeys(rows, False))
        return self._routes.switch(dict.fromkeys(rows, True))

    def steps(self) -> Iterator[Outcome]:
        if not any(job.off for job in self._jobs):  # every state is then a part of the plan
            yield from (Outcome([job], set(), [], set()) for job in self._waiting)
            return
        while self._waiting:
            # What only switches off is left for last, unless it is in the way, since it may stand in for others.
            jobs = [job for job in self._waiting if not self._jobs[job].only_switches_off] or list(self._waiting)
            yield from self._round(jobs)

    def _round(self, jobs: list[int]) -> Iterator[Outcome]:
        """Does all of these that do no harm, and if those are too few, the least harmful."""
        share, harms = min(PARAMS.most_share, PARAMS.share_per_job * len(jobs)), {}
        n_to_leave = len(self._waiting) - math.ceil(share * len(jobs))
        for job in jobs:
            outcome = self._try(self._with_needs([job]))
            if len(outcome.jobs) == 1 and not any(self._harm(outcome)):
                yield self._do(outcome.jobs)
            elif outcome.remedies:
                harms[job] = self._harm(self._try(self._with_needs([job, *outcome.remedies])))
            else:
                harms[job] = self._harm(outcome)
        for job in sorted(harms, key=harms.__getitem__):
            if len(self._waiting) <= n_to_leave:
                return
            yield from self._force(job)

    def _force(self, job: int) -> Iterator[Outcome]:
        """Does a job with all that it takes. Whatever of that can go ahead by itself does."""
        while job in self._waiting:
            group = self._with_needs([job])
            while remedies := self._try(group).remedies:
                group = self._with_needs([*group, *remedies])
            n_waiting = len(self._waiting)
            for other in group:
                ahead = self._with_needs([other])
                if other in self._waiting and job not in ahead and not self._try(ahead).remedies:
                    yield self._do(ahead)
            if len(self._waiting) == n_waiting:
                yield self._do(group)

    def _rank(self, job: int) -> tuple[bool, int, int]:
        """Links are built outwards from the roots, a sector's one after the other, and switched off inwards."""
        own, ends = self._jobs[job], self._changes.ends
        if own.only_switches_off:
            return True, -max(map(self.hops, ends[own.off].ravel().tolist())), 0
        sites = ends[own.on].ravel().tolist()
        hops = min((self._ways[site].hops for site in sites if site in self._ways), default=0)
        return False, hops, self._changes.labels[own.on].min(initial=len(self._changes.label))

    def _with_needs(self, jobs: Iterable[int]) -> list[int]:
        found = list(dict.fromkeys(jobs))
        seen = set(found)
        for job in found:
            more = [other for other in sorted(self._jobs[job].needs - seen) if other in self._waiting]
            found += more
            seen.update(more)
        return found

    def _harm(self, outcome: Outcome) -> tuple[int, int, int]:
        return bool(outcome.remedies), int(self._is_owed[list(outcome.off_air)].sum()), len(outcome.slowed)

    def _try(self, jobs: list[int]) -> Outcome:
        outcome, (off, on) = self._switch(jobs), self._rows(jobs)
        rows, _ = self._air.switch(on, off)
        self._follow_air([*rows.tolist(), *off])
        return outcome

    def _do(self, jobs: list[int]) -> Outcome:
        for job in jobs:
            del self._waiting[job]
        return self._switch(jobs)

    def _rows(self, jobs: list[int]) -> tuple[list[int], list[int]]:
        own = [self._jobs[job] for job in jobs]
        return [row for job in own for row in job.off], [row for job in own for row in job.on]

    def _switch(self, jobs: list[int]) -> Outcome:
        air, (off, on) = self._air, self._rows(jobs)
        meanwhile = self._routes.switch({row: False for row in off if self._changes.is_interrupted[row]})
        rows, grades = air.switch(off, on)
        lost = {site for site in meanwhile ^ self._follow_air(rows.tolist()) if not self._routes.is_on_air[site]}
        slowed = rows[air.is_on[rows] & (air.grade[rows] < grades)]
        needed = self._planned_paths(site for site in lost if self._is_owed[site])
        needed |= {row for row in on if self._works_in_plan[row]}
        causes = {row for row in needed if not air.is_on[row]} | set(self._in_the_way(on))
        for row in needed:
            causes.update(air.jammers(row) if air.is_on[row] and air.grade[row] == DOWN else ())
        return Outcome(jobs, meanwhile | lost, slowed.tolist(), {self._changes.job_of_row[row] for row in causes})

    def _follow_air(self, rows: list[int]) -> set[int]:
        return self._routes.switch(dict(zip(rows, (self._air.grade[rows] != DOWN).tolist(), strict=True)))

    def _planned_paths(self, sites: Iterable[int]) -> set[int]:
        """The rows by which these sites reach a root in the plan."""
        passed = set()
        for site in sites:
            while site in self._ways and site not in passed:
                passed.add(site)
                site = self._ways[site].next_site
        return {row for site in passed if (row := self._ways[site].row) is not None}

    def _in_the_way(self, new_rows: list[int]) -> Iterator[int]:
        """For each site with more units than it may have, and each sector with more links: a row that is to go."""
        changes, is_on = self._changes, self._air.is_on
        products, n_wanted = changes.network.catalogue.products, len(changes.earlier)
        for unit in np.unique(changes.labels[new_rows]).tolist():
            site = changes.both.units.site[unit]
            most_links = getattr(products[changes.both.units.product[unit]], "max_links", 1)
            here = [(row, label) for row, label in self._ends_at[site] if is_on[row]]
            if len({label for _, label in here}) > self._most_units[site]:
                yield from [row for row, label in here if label >= n_wanted][:1]
            if len(own := [row for row, label in here if label == unit]) > most_links:
                yield from [row for row in own if changes.is_interrupted[row] and not changes.is_wanted[row]][:1]
