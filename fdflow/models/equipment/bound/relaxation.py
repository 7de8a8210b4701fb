"""A MILP that every true plan satisfies at no more than its cost. docs/bounds.md says why, row by row."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
from scipy import sparse

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.program import ALL, Program, Terms
from fdflow.core.scip import LinearProgram
from fdflow.models.equipment.bound.borders import Border
from fdflow.models.equipment.bound.rings import Rings, list_speeds
from fdflow.models.equipment.bound.slots import SlotRow
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.bound.uses import Uses


class Form(Enum):
    LINEAR = auto()  # everything is bought in any fraction
    POOLED = auto()  # whole roots, and whole totals at each price; but a district's sites share their rows
    WHOLE = auto()  # whole roots, links and upgrades


class Relaxation:
    """Traffic counts in sites of typical demand. In the linear form every variable has an upper bound."""

    def __init__(self, task: ServiceTask, uses: Uses, form: Form, borders: Sequence[Border]) -> None:
        self.task, self._network, self.uses = task, task.network, uses
        self.program = program = Program()
        self._integers: list[Ints] = []
        self._capacities: list[slice] = []  # the rows that share out links and air
        network = task.network
        self._roots = np.flatnonzero(task.may_be_root)
        self._link, self._tail, self._head = uses.arc // 2, task.senders[uses.arc], task.receivers[uses.arc]
        self._district = task.district
        self._is_single, self._count = uses.bundled == 0, uses.bundled.clip(min=1)
        # A first-order method takes long to find the sum of many rows, so the linear form has both kinds.
        self._pools: list[Ints] = [] if form is Form.POOLED else [np.arange(network.n_sites)]
        if form is not Form.WHOLE:
            self._pools.append(self._district)
        # A wire needs no radio, and a built radio beside it may stand for it.
        self._has_radio = ~network.wired_mbps[self._link].any(axis=1) | (uses.upgrade > 0)
        price = task.least_price[self._link] + uses.upgrade
        self._shares = program.add_continuous(len(uses.arc), upper=self._count, cost=price * (form is Form.LINEAR))
        fibre_cost = np.where(task.may_be_root & ~network.is_root, network.fibre_cost, 0.0)
        self._is_root = self._add_integers(network.is_root, task.may_be_root, fibre_cost)
        self.is_spared = self._add_integers(np.zeros(network.n_sites), task.is_optional, 0.0)
        program.add_continuous(1, 1, 1, task.prepaid.sum())
        self._add_links(form)
        self._add_bundles()
        self._add_air()
        self._add_sites()
        if form is not Form.POOLED:
            self._add_relays()
        self._add_connection(borders)
        self._add_flow()
        self._add_whole_sites(form)
        if task.must_survive.any():
            self._add_second_links()
            self._add_spare_feeders()
        if form is Form.LINEAR:
            return
        upgrades = self._add_purchases("upgrade", uses.upgrade, form)
        self._add_purchases("bought", task.least_price[self._link], form)
        if network.survive == "site":
            self._add_root_failures()
        if task.owed_mbps.any() and task.typical_price > 0:
            self._add_rings(*upgrades)

    @property
    def is_integer(self) -> Bools:
        return np.isin(np.arange(self.program.n_columns), np.concatenate(self._integers))

    def with_slots(self, program: LinearProgram, rows: Sequence[SlotRow]) -> LinearProgram:
        """slot: see `SlotRow`. They come after the program's other rows."""
        if not rows:
            return program
        places = np.concatenate([np.append(self._shares[row.uses], self._is_root[row.root]) for row in rows])
        entries = np.concatenate([np.append(row.weights, -1.0) for row in rows])
        starts = np.cumsum([0, *(len(row.uses) + 1 for row in rows)])
        added = sparse.csr_array((entries, places, starts), (len(rows), len(program.cost)))
        return program._replace(
            matrix=sparse.vstack([program.matrix, added], format="csr"),
            row_lower=np.append(program.row_lower, np.full(len(rows), -np.inf)),
            row_upper=np.append(program.row_upper, np.zeros(len(rows))),
        )

    def use_values(self, program: LinearProgram, prices: Floats) -> Floats:
        """What each use earns at these row prices, if its link and its root's air are free. Slot rows are left out."""
        prices = prices[: len(program.row_lower)].copy()
        for rows in self._capacities:
            prices[rows] = 0
        return np.asarray((prices @ program.matrix - program.cost)[self._shares])

    def root_shares(self, values: Floats) -> Floats:
        return values[self._is_root]

    def _add_integers(self, lower: Bools | Floats, upper: Bools | Floats, cost: Floats | float) -> Ints:
        self._integers.append(self.program.add_continuous(len(lower), lower, upper, cost))
        return self._integers[-1]

    def _sum(self, labels: Ints, label_of: Ints, kept: Bools | bool = True, weights: Floats | float = 1.0) -> Terms:
        """The shares of the uses that are kept, each in the row of its label if there is one. Labels rise."""
        kept = np.isin(label_of, labels) & kept & (np.asarray(weights) != 0)
        return np.searchsorted(labels, label_of[kept]), np.broadcast_to(weights, kept.shape)[kept], self._shares[kept]

    def _add_needs(
        self,
        family: str,
        pools: list[Ints],
        needed: Floats,
        *uses: tuple[Ints, Floats | Bools],
        others: Sequence[Terms] = (),
    ) -> None:
        """For each pool of sites: Σ weighted shares at its sites ≥ what those need that are served without fibre."""
        for pool in pools:
            least = np.bincount(pool, needed)
            shares = ((pool[site[part != 0]], part[part != 0], self._shares[part != 0]) for site, part in uses)
            freed = (pool, needed, self._is_root), (pool, needed * self.task.is_optional, self.is_spared)
            self.program.add_rows(family, np.arange(len(least)), *shares, *others, *freed, lower=least)

    def _add_links(self, form: Form) -> None:
        """link: Σ a link's shares ≤ 1.  feeder: Σ an arc's shares as a root's ≤ its sender is a root."""
        uses = self.uses
        links = np.unique(self._link[uses.from_root & self._is_single] if form is Form.POOLED else self._link)
        self._capacities.append(self.program.add_rows("link", links, self._sum(links, self._link), upper=1))
        arcs = np.unique(uses.arc[uses.from_root & self._is_single & ~self._network.is_root[self._tail]])
        has_fibre = ALL, -1, self._is_root[self.task.senders[arcs]]
        shares = self._sum(arcs, uses.arc, uses.from_root)
        self._capacities.append(self.program.add_rows("feeder", arcs, shares, has_fibre, upper=0))

    def _add_bundles(self) -> None:
        """bundle: a root has no more feeders of a bundle, or in a band, than it has arcs for them."""
        task, uses, program = self.task, self.uses, self.program
        own = np.flatnonzero(uses.from_root & ~self._is_single & ~self._network.is_root[self._tail])
        has_fibre = ALL, -self._count[own], self._is_root[self._tail[own]]
        program.add_rows("bundle", own, (ALL, 1, self._shares[own]), has_fibre, upper=0)
        for band in np.unique(task.modes.band):
            in_band = uses.from_root & (task.modes.band[uses.mode] == band)
            roots = np.unique(self._tail[in_band & ~self._is_single])
            closes = task.closes[np.ix_(task.arcs // 2, task.modes.band == band)].any(axis=1)
            n_arcs = np.bincount(task.senders[task.arcs], closes, self._network.n_sites)[roots]
            terms = self._sum(roots, self._tail, in_band), (ALL, -n_arcs, self._is_root[roots])
            self._capacities.append(program.add_rows(f"bundle.{band}", roots, *terms, upper=0))

    def _add_purchases(self, family: str, price: Floats, form: Form) -> tuple[Floats, Ints]:
        """bought, upgrade: Σ shares at one price ≤ a whole number that is paid for. Returns the prices and numbers."""
        is_paid = price > 0
        keys = np.column_stack([price, self._link * (form is Form.WHOLE)])[is_paid]
        kinds, kind = np.unique(keys, axis=0, return_inverse=True)
        most = 1.0 if form is Form.WHOLE else self._network.n_links
        bought = self._add_integers(np.zeros(len(kinds)), np.full(len(kinds), most), kinds[:, 0])
        self.program.add_rows(family, bought, (kind, 1, self._shares[is_paid]), (ALL, -1, bought), upper=0)
        return kinds[:, 0], bought

    def _add_air(self) -> None:
        """air: Σ air of a root's links ≤ 2 · the band.  spectrum, width: they fit into the MHz that are paid for."""
        task, uses, program = self.task, self.uses, self.program
        for index, band in enumerate(self._network.catalogue.bands):
            in_band = uses.band == index
            roots = np.unique(self._tail[in_band & (uses.air_mhz > 0)])
            air = self._sum(roots, self._tail, in_band, uses.air_mhz / (2 * band.width_mhz))
            has_fibre = ALL, -1, self._is_root[roots]
            self._capacities.append(program.add_rows(f"air.{band.name}", roots, air, has_fibre, upper=0))
            if band.price_per_mhz == 0 or not in_band.any():
                continue
            # Where the narrowest channel divides the others, any union of channels is a whole number of them.
            widths = task.modes.channel_mhz[(task.modes.band == index) & task.closes.any(axis=0)]
            step = widths.min()
            steps = program.add_continuous(1, upper=band.width_mhz / step, cost=step * band.price_per_mhz)
            if not (widths % step).any():
                self._integers.append(steps)
            program.add_rows(f"spectrum.{band.name}", roots, air, (ALL, -step / band.width_mhz, steps), upper=0)
            arcs = np.unique(uses.arc[in_band & self._is_single])
            width = self._sum(arcs, uses.arc, in_band, uses.channel_mhz / step)
            program.add_rows(f"width.{band.name}", arcs, width, (ALL, -1, steps), upper=0)

    def _add_sites(self) -> None:
        """mast: Σ a link's shares with a radio ≤ either end is paid for, and so is a site that is served by radio.
        radios: a site has no more than it may.  once: a root is served."""
        task, network, program = self.task, self._network, self.program
        is_paid = self._add_integers(task.pays_site, task.pays_site | (network.site_cost > 0), network.site_cost)
        for ends in network.ends.T:
            links = np.unique(self._link[task.has_mast_to_pay[ends[self._link]] & self._is_single])
            shares = self._sum(links, self._link, self._has_radio)
            program.add_rows("mast", links, shares, (ALL, -1, is_paid[ends[links]]), upper=0)
        sites = np.flatnonzero(task.is_optional & task.needs_radios & (network.site_cost > 0))
        fates = ((ALL, 1, each[sites]) for each in (is_paid, self._is_root, self.is_spared))
        program.add_rows("mast.served", sites, *fates, lower=1)
        sites = np.flatnonzero(task.is_optional & task.may_be_root)
        program.add_rows("once", sites, (ALL, 1, self._is_root[sites]), (ALL, 1, self.is_spared[sites]), upper=1)
        sites = np.flatnonzero(task.may_run_out_of_radios)
        is_known = (self._tail, self._is_single | self.uses.from_root), (self._head, self._is_single)
        at_ends = (self._sum(sites, end, self._has_radio & kept) for end, kept in is_known)
        program.add_rows("radios", sites, *at_ends, upper=task.most_radios[sites])

    def _add_relays(self) -> None:
        """relay: Σ an arc's shares ≤ its sender is a root, or a relay that is paid for."""
        network, senders = self._network, self.task.senders
        sites = np.flatnonzero(~network.is_root & ((network.relay_cost > 0) | ~network.can_relay))
        is_relay = self._add_integers(np.zeros(len(sites)), network.can_relay[sites], network.relay_cost[sites])
        arcs = np.unique(self.uses.arc[np.isin(self._tail, sites)])
        roles = (ALL, -1, is_relay[np.searchsorted(sites, senders[arcs])]), (ALL, -1, self._is_root[senders[arcs]])
        self.program.add_rows("relay", arcs, self._sum(arcs, self.uses.arc), *roles, upper=0)

    def _add_connection(self, borders: Sequence[Border]) -> None:
        """parent: Σ shares into a site + it is a root ≥ 1.  border: see `Border`."""
        task, program, n_uses = self.task, self.program, len(self._shares)
        self._add_needs("parent", self._pools, 1.0 * task.must_connect, (self._head, task.must_connect[self._head]))
        of_arc = sparse.csr_array((np.ones(n_uses), (self.uses.arc, np.arange(n_uses))), (len(task.senders), n_uses))
        row = np.zeros(1, np.int64)
        for index, border in enumerate(borders):
            arcs = border.arcs if border.is_directed else np.append(border.arcs, border.arcs ^ 1)
            terms = (row, 1, self._shares[of_arc[arcs].indices]), (row, border.weights, self._is_root[border.roots])
            if not task.is_optional[border.sites].all():
                program.add_rows("border", [index], *terms, lower=border.least)
                continue
            is_crossed = program.add_continuous(1, upper=1)
            program.add_rows("border", [index], *terms, (row, -border.least, is_crossed), lower=0)
            behind = (ALL, 1, is_crossed), (ALL, 1, self.is_spared[border.sites])
            program.add_rows("border.site", border.sites, *behind, lower=1)

    def _add_flow(self) -> None:
        """flow: what enters a site - what it relays ≥ its demand.  fibre: a group's roots can take its demand."""
        task, uses, program, roots = self.task, self.uses, self.program, self._roots
        demand, relayed = task.demand_mbps / task.unit_mbps, uses.sites * ~uses.from_root
        self._add_needs("flow", self._pools, demand, (self._head, uses.sites), (self._tail, -relayed))
        if np.isfinite(task.fibre_mbps[roots]).any():
            group = task.groups(task.is_usable)
            needed = np.bincount(group, demand)
            supply = np.minimum(task.fibre_mbps / task.unit_mbps + demand, needed[group])
            terms = (group, supply, self._is_root), (group, demand * task.is_optional, self.is_spared)
            program.add_rows("fibre", np.arange(len(needed)), *terms, lower=needed)

    def _add_whole_sites(self, form: Form) -> None:
        """whole: in a district, Σ whole sites that the feeders carry + links beyond one a site ≥ whole demand.
        whole.root: the single feeders of one root carry a whole number of those."""
        task, uses = self.task, self.uses
        needed = np.floor(task.demand_mbps / task.unit_mbps) + task.must_connect
        is_rounded = (uses.air_mhz > 0) & self._is_single & (form is not Form.LINEAR) & ~task.must_survive.any()
        keys = np.column_stack([self._district[self._head[is_rounded]], self._tail[is_rounded]])
        kinds, kind = np.unique(keys, axis=0, return_inverse=True)
        totals = self._add_integers(np.zeros(len(kinds)), np.full(len(kinds), needed.sum()), 0.0)
        feeders = kind, uses.whole_sites[is_rounded], self._shares[is_rounded]
        self.program.add_rows("whole.root", totals, feeders, (ALL, -1, totals), lower=0)
        links = self._head, 1 + uses.whole_sites * ~is_rounded
        self._add_needs("whole", [self._district], needed, links, others=[(kinds[:, 0], 1, totals)])

    def _add_second_links(self) -> None:
        """second: a protected site has two links, unless it is a root."""
        must_survive = self.task.must_survive
        outwards = self._tail, must_survive[self._tail] & ~self.uses.from_root
        self._add_needs("second", self._pools, 2.0 * must_survive, (self._head, must_survive[self._head]), outwards)

    def _add_spare_feeders(self) -> None:
        """spare: some feeders of a district carry what it is owed.  loops: each is a link beyond one a site."""
        task, uses, program = self.task, self.uses, self.program
        keys = np.column_stack([self._district[self._head], uses.sites])[uses.from_root]
        kinds, kind = np.unique(keys, axis=0, return_inverse=True)
        count = np.bincount(kind, self._count[uses.from_root])
        district, sites = kinds[:, 0].astype(np.int64), kinds[:, 1]
        owed = task.owed_mbps / task.unit_mbps
        enough = np.bincount(self._district, owed)[district] / sites
        spare = program.add_continuous(len(kinds), upper=np.minimum(count, enough))
        program.add_rows("spare.kind", spare, (kind, 1, self._shares[uses.from_root]), (ALL, -1, spare), lower=0)
        self._add_needs("spare", [self._district], owed, others=[(district, sites, spare)])
        links = self._head, np.ones(len(self._shares))
        self._add_needs("loops", [self._district], 1.0 * task.must_connect, links, others=[(district, -1, spare)])

    def _add_rings(self, prices: Floats, upgrades: Ints) -> None:
        """unseen: a link that is partly idle still has its whole upgrade.  The other rows are those of `Rings`."""
        task, uses, program, row = self.task, self.uses, self.program, np.zeros(1, np.int64)
        unseen, paid = program.add_continuous(1), program.add_continuous(1, cost=task.typical_price)
        unused = (row, prices / task.typical_price, upgrades), (row, -uses.upgrade / task.typical_price, self._shares)
        program.add_rows("unseen", row, *unused, (row, 1, paid), (row, -1, unseen), lower=0)

        def add_needs(family: str, needed: Floats, *terms: Terms) -> None:
            self._add_needs(family, [np.zeros(len(needed), np.int64)], needed, others=terms)

        for speeds in list_speeds(task, uses):
            Rings(task, uses, speeds, program, self._shares).add_rows(add_needs, unseen)

    def _add_root_failures(self) -> None:
        """failure: without any one root, the feeders of the others in its group carry what is owed."""
        task, uses, program, roots = self.task, self.uses, self.program, self._roots
        owed, group = task.owed_mbps / task.unit_mbps, task.groups(task.is_usable)
        total_owed = np.bincount(group, owed)
        supply = program.add_continuous(len(roots), upper=total_owed[group[roots]])
        feeders = self._sum(roots, self._tail, uses.from_root, uses.sites)
        program.add_rows("supply", roots, feeders, (ALL, owed[roots], self._is_root[roots]), (ALL, -1, supply), lower=0)
        total = program.add_continuous(len(total_owed), upper=2 * total_owed)
        program.add_rows("supply.total", total, (group[roots], 1, supply), (ALL, -1, total), lower=0)
        terms = (ALL, 1, total[group[roots]]), (ALL, -1, supply)
        program.add_rows("failure", roots, *terms, lower=total_owed[group[roots]] - owed[roots])
