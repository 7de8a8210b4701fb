"""A design, and the steps of a solve, as labelled datasets for the store."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fdflow.models.equipment.design import FIELDS, ROW_FIELDS, SITE_FIELDS, Design, Step
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.verifier import capacity_mbps

_SETTINGS = tuple(name for name in ROW_FIELDS if name != "links")


def design_to_dataset(design: Design) -> xr.Dataset:
    return xr.Dataset({name: (array.dims, getattr(design, name)) for name, array in FIELDS.items()})


def design_from_dataset(dataset: xr.Dataset) -> Design:
    return Design(**{name: dataset[name].values.copy() for name in FIELDS})


def steps_to_dataset(network: EquipmentNetwork, steps: Sequence[Step]) -> xr.Dataset:
    """`link` runs over the links that any step uses, and holds their positions among the network's.

    `row` is a link's place in that step's design, or -1 where the step does not use it.
    """
    empty = Design.empty(network)
    links = np.unique(empty.with_rows_of([step.design for step in steps]).links)
    sizes = {"iteration": len(steps), "link": len(links), "side": 2, "site": network.n_sites}
    layout = {name: (FIELDS[name].dims, getattr(empty, name).dtype) for name in (*_SETTINGS, *SITE_FIELDS)}
    layout |= {"row": layout["radio"], "capacity_mbps": layout["uplink_mbps"]}
    dims = {name: ("iteration", *own) for name, (own, _) in layout.items()}
    arrays = {name: np.zeros([sizes[dim] for dim in dims[name]], kind) for name, (_, kind) in layout.items()}
    arrays["row"][:], arrays["radio"][:] = -1, NO_RADIO
    for index, design in enumerate(step.design for step in steps):
        places = np.searchsorted(links, design.links)
        arrays["row"][index, places] = np.arange(len(places))
        arrays["capacity_mbps"][index, places] = capacity_mbps(network, design)
        for name in _SETTINGS:
            arrays[name][index, places] = getattr(design, name)
        for name in SITE_FIELDS:
            arrays[name][index] = getattr(design, name)
    return xr.Dataset(
        {
            **{name: (dims[name], values) for name, values in arrays.items()},
            "cost": ("iteration", np.array([step.cost for step in steps], float)),
            "stage": ("iteration", np.array([step.stage for step in steps], object)),
        },
        coords={"link": links},
        attrs={"elapsed_s": [float(step.elapsed_s) for step in steps], "holds": [bool(step.holds) for step in steps]},
    )


def steps_from_dataset(dataset: xr.Dataset) -> tuple[Step, ...]:
    values = {name: variable.values for name, variable in dataset.variables.items()}

    def design(index: int) -> Design:
        row = values["row"][index]
        places = np.argsort(row)[(row < 0).sum() :]
        arrays: dict[str, Any] = {name: values[name][index, places] for name in _SETTINGS}
        arrays |= {name: values[name][index].copy() for name in SITE_FIELDS}
        return Design(links=values["link"][places], **arrays)

    return tuple(
        Step(str(values["stage"][index]), design(index), float(values["cost"][index]), float(elapsed_s), bool(holds))
        for index, (elapsed_s, holds) in enumerate(zip(dataset.attrs["elapsed_s"], dataset.attrs["holds"], strict=True))
    )
