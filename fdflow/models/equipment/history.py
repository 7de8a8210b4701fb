"""The steps of a solve, and their labelled dataset for the store."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fdflow.core.arrays import Ints
from fdflow.engine.rounds import Score
from fdflow.models.equipment.design import SITE_FIELDS, Design
from fdflow.models.equipment.files.designs import DIMS, arrays_of, design_from_arrays, design_to_arrays
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.objective import score_at
from fdflow.models.equipment.verifier import capacity_mbps
from fdflow.scenario.products import Catalogue

_BY_END = tuple(name for name, dims in DIMS.items() if "side" in dims)


@dataclass(frozen=True, eq=False)
class Step:
    """One step towards a plan. It has passed the verifier if `holds`."""

    stage: str  # "start", "fibre", "spectrum", "backbone", "search", "milp" or "margin"
    design: Design
    cost: float
    elapsed_s: float
    holds: bool = True

    @property
    def score(self) -> Score:
        """Of a step that holds, and so has every pinned link on the air."""
        return score_at(self.design, self.cost)


def best_step(steps: Sequence[Step]) -> Step | None:
    return min((step for step in steps if step.holds), key=lambda step: step.score, default=None)


def earnings(steps: Sequence[Step]) -> dict[str, float]:
    """What each stage saved on the best before it, where both serve and protect as many sites."""
    earned: dict[str, float] = {}
    for index, step in enumerate(steps):
        before = best_step(steps[:index])
        if step.holds and before and score_at(step.design) == score_at(before.design) and step.cost < before.cost:
            earned[step.stage] = earned.get(step.stage, 0.0) + before.cost - step.cost
    return earned


def steps_to_dataset(network: EquipmentNetwork, steps: Sequence[Step]) -> xr.Dataset:
    """`link` runs over the links that any step uses, and holds their positions among the network's.

    `row` is a link's place in that step's design, or -1 where the step does not use it.
    """
    empty = design_to_arrays(network, Design.empty(network))
    links = np.unique(np.concatenate([empty["links"], *(step.design.links for step in steps)]))
    sizes = {"iteration": len(steps), "link": len(links), "side": 2, "site": network.n_sites}
    layout = {name: (DIMS[name], empty[name].dtype) for name in (*_BY_END, *SITE_FIELDS)}
    layout |= {"row": (("link",), empty["links"].dtype), "capacity_mbps": layout["uplink_mbps"]}
    dims = {name: ("iteration", *own) for name, (own, _) in layout.items()}
    arrays = {name: np.zeros([sizes[dim] for dim in dims[name]], kind) for name, (_, kind) in layout.items()}
    arrays["row"][:] = arrays["unit"][:] = arrays["radio"][:] = -1
    for index, design in enumerate(step.design for step in steps):
        places, own = np.searchsorted(links, design.links), design_to_arrays(network, design)
        arrays["row"][index, places] = np.arange(len(places))
        arrays["capacity_mbps"][index, places] = capacity_mbps(network, design)
        for name in _BY_END:
            arrays[name][index, places] = own[name]
        for name in SITE_FIELDS:
            arrays[name][index] = own[name]
    return xr.Dataset(
        {
            **{name: (dims[name], values) for name, values in arrays.items()},
            "cost": ("iteration", np.array([step.cost for step in steps], float)),
            "stage": ("iteration", np.array([step.stage for step in steps], object)),
        },
        coords={"link": links},
        attrs={"elapsed_s": [float(step.elapsed_s) for step in steps], "holds": [bool(step.holds) for step in steps]},
    )


def steps_from_dataset(catalogue: Catalogue, ends: Ints, dataset: xr.Dataset) -> tuple[Step, ...]:
    """`ends` are those of the links of the network that the steps are on."""
    values = arrays_of(dataset)

    def design(index: int) -> Design:
        row = values["row"][index]
        places = np.argsort(row)[(row < 0).sum() :]
        arrays = {name: values[name][index, places] for name in _BY_END} | {"links": values["link"][places]}
        return design_from_arrays(catalogue, ends, arrays | {name: values[name][index] for name in SITE_FIELDS})

    return tuple(
        Step(str(values["stage"][index]), design(index), float(values["cost"][index]), float(elapsed_s), bool(holds))
        for index, (elapsed_s, holds) in enumerate(zip(dataset.attrs["elapsed_s"], dataset.attrs["holds"], strict=True))
    )
