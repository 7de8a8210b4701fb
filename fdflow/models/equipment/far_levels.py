"""What the links of a design hear from the far field, kept so that a search need not read the whole city."""

from typing import NamedTuple, Self

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.design import Design


class FarLevels(NamedTuple):
    """They bear on cost and time, never on what holds."""

    links: Ints  # rising
    heard_mw: Floats  # (link, side, phase)

    @classmethod
    def of(cls, design: Design, far_mw: Floats) -> Self:
        order = np.argsort(design.links)
        return cls(design.links[order], far_mw[order])

    def at(self, links: Ints) -> Floats:
        """(link, side, phase). One that came on the air later is taken to hear the median."""
        is_heard = self.heard_mw > 0
        heard_mw = np.full((len(links), 2, 2), np.median(self.heard_mw[is_heard]) if is_heard.any() else 0.0)
        is_known = np.isin(links, self.links)
        heard_mw[is_known] = self.heard_mw[np.searchsorted(self.links, links[is_known])]
        return heard_mw
