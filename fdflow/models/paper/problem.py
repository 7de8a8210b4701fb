"""A network small enough to hold its interference as dense tensors."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.fields import Array
from fdflow.models.paper.network import Network


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Problem(Network):
    """The input of `solve`. The last axis of both tensors has length 1 where all subchannels agree.

    A problem read from a file has a zero diagonal in Γ and one access cell per site. A window cut from a city has
    neither: its diagonal is what a link's own power brings back by making the links outside louder, and it guards
    their cells too.
    """

    interference_gain: Annotated[Floats, Array(("link", "source", "subchannel"), "amount")]
    access_gain: Annotated[Floats, Array(("cell", "source", "subchannel"), "amount", optional=True)]

    def interference_block(self, victims: Ints, sources: Ints) -> Floats:
        return np.asarray(self.interference_gain[np.ix_(victims, sources)])

    def access_block(self, cells: Ints, sources: Ints) -> Floats:
        return np.asarray(self.access_gain[np.ix_(cells, sources)])


def cut_problem(network: Network, sites: Ints, links: Ints) -> Problem:
    """The given sites and links, in that order, as a problem of their own. Both ends of each link must be given."""
    cells = sites if network.is_access.any() else sites[:0]
    return Problem(
        **network.fields_at(sites, links),
        interference_gain=network.interference_block(links, links),
        access_gain=network.access_block(cells, links),
    )


def within_subchannels(problem: Problem, n_paid: int) -> Problem:
    """The problem of a city that has settled on its subchannels: those are paid for, and the others are closed."""
    gain = problem.desired_gain * problem.open_subchannels(n_paid)
    return replace(problem, desired_gain=gain, prices=replace(problem.prices, subchannel=0.0))
