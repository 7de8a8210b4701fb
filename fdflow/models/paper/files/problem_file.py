"""Problem files and plan files in the paper's model. docs/formats.md lists what they hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdflow.core.arrays import Floats
from fdflow.core.errors import refuse
from fdflow.core.fields import Array, declared
from fdflow.core.plans import Violation
from fdflow.formats.plan_document import Claims, LinkRow, Number, StatedPlan, listed_links, listed_sites, read_document
from fdflow.formats.variables import DTYPES, base_fields, stated_rules
from fdflow.formats.zarr_reader import Group, group_of
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.files.problem_schema import SCALARS, VARIABLES, expected_dims, find_faults
from fdflow.models.paper.network import Network, Prices, Problem
from fdflow.models.paper.verifier import cost_breakdown, find_violations
from fdflow.physics.rates import RateModel

_ARRAYS = declared(Problem, Array)


def problem_from_dataset(dataset: xr.Dataset, origin: str = "problem") -> Problem:
    """Checks the dataset as a file is checked; messages name it `origin`."""
    return problem_from_group(group_of(dataset, VARIABLES), origin)


def problem_to_dataset(problem: Problem) -> xr.Dataset:
    """Leaves out `subchannel` where all agree, and each optional part that is switched off."""
    arrays = {name: getattr(problem, name) for name in _ARRAYS if _says_something(problem, name)}
    if problem.rate.mcs_sinr_db:
        arrays |= {name: np.array(getattr(problem.rate, name), float) for name in declared(RateModel, Array)}
    rule_attrs, limits = stated_rules(problem)
    attrs = _attributes(problem) | rule_attrs
    layout = Group({}, attrs, [])
    variables = {}
    for name, values in (arrays | limits).items():
        values = _collapsed(values) if values.ndim > 1 else values
        same_on_all = values.ndim > 1 and values.shape[-1] == 1
        dims = expected_dims(name, layout)
        variables[name] = (dims[:-1], values[..., 0]) if same_on_all else (dims, values)
    return xr.Dataset(variables, coords={"site": np.array(problem.site_ids, object)}, attrs=attrs)


def _says_something(problem: Problem, name: str) -> bool:
    array, values = _ARRAYS[name], getattr(problem, name)
    if not array.optional:
        return True
    if "cell" in array.dims:
        return bool(problem.is_access.any())
    return values is not None and (array.kind != "flag" or bool(values.any()))


def _attributes(problem: Problem) -> dict[str, Any]:
    attrs: dict[str, Any] = {}
    for owner, part in ((RateModel, problem.rate), (Problem, problem), (Prices, problem.prices)):
        for name, scalar in SCALARS[owner].items():
            if isinstance(value := getattr(part, name), str):
                attrs[scalar.attribute] = value
            elif not scalar.optional or value != getattr(owner, name):
                attrs[scalar.attribute] = float(value)
    other_cells = problem.is_access.any() and len(problem.access_limit_w) != problem.n_sites
    if other_cells or np.diagonal(problem.interference_gain).any():
        attrs["is_window"] = True
    return attrs


def _collapsed(values: Floats) -> Floats:
    """With a last axis of length 1 if all subchannels agree."""
    return values[..., :1] if values.shape[-1] > 1 and (values == values[..., :1]).all() else values


def problem_from_group(group: Group, origin: str) -> Problem:
    refuse(origin, find_faults(group))
    attrs = group.attrs
    given: dict[str, Any] = {name: _in_model_order(name, group) for name in group.variables}
    n_links, n_subchannels = len(given["link_from"]), len(given["is_access"])
    if not given["is_access"].any():
        given |= {"access_gain": np.zeros((0, n_links, 1)), "access_limit_w": np.zeros((0, 1))}
    sizes = {"site": len(given["site"]), "link": n_links}
    for name, array in _ARRAYS.items():
        if "source" in array.dims:
            given[name] = np.ascontiguousarray(_collapsed(given[name]))
        elif array.dims[1:] == ("subchannel",):
            given[name] = np.broadcast_to(given[name], (len(given[name]), n_subchannels)).copy()
        elif array.kind == "flag" and name not in given:
            given[name] = np.zeros(sizes[array.dims[0]], bool)
    sinr_db, bit_per_hz = _rising_steps(given.get("mcs_sinr_db", np.zeros(0)), given.get("mcs_bit_per_hz", np.zeros(0)))
    return Problem(
        **{name: given[name] for name in _ARRAYS if name in given} | base_fields(given, attrs),
        **_scalars(Problem, attrs),
        rate=RateModel(**_scalars(RateModel, attrs), mcs_sinr_db=sinr_db, mcs_bit_per_hz=bit_per_hz),
        prices=Prices(**_scalars(Prices, attrs)),
    )


def _scalars(owner: type, attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a class that the attributes state. The others keep their defaults."""
    stated = {name: attrs[scalar.attribute] for name, scalar in SCALARS[owner].items() if scalar.attribute in attrs}
    return {name: value if isinstance(value, str) else float(value) for name, value in stated.items()}


def _in_model_order(name: str, group: Group) -> NDArray[Any]:
    """The variable with its axes in the model's order, a left-out `subchannel` as length 1, and the model's type."""
    dims, values = group.variables[name]
    order = expected_dims(name, group)
    values = values.transpose([dims.index(dim) for dim in order if dim in dims])
    values = values if len(dims) == len(order) else values[..., None]
    return np.ascontiguousarray(values, DTYPES.get(VARIABLES[name].kind, float))


def _rising_steps(sinr_db: Floats, bit_per_hz: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """An MCS table in rising order, without the steps that an easier one matches."""
    steps: list[tuple[float, float]] = []
    for threshold_db, rate in sorted(
        zip(sinr_db.tolist(), bit_per_hz.tolist(), strict=True), key=lambda s: (s[0], -s[1])
    ):
        if not steps or rate > steps[-1][1]:
            steps.append((threshold_db, rate))
    return tuple(step[0] for step in steps), tuple(step[1] for step in steps)


class _Link(LinkRow):
    power_w: list[Number]


class _Document(Claims):
    links: list[_Link]


@dataclass(frozen=True, eq=False)
class StatedAllocation(StatedPlan):
    network: Network
    allocation: Allocation

    @property
    def true_cost(self) -> float:
        return cost_breakdown(self.network, self.allocation).total

    @property
    def left_out(self) -> dict[str, int]:
        return {"unserved": self.allocation.n_unserved}

    def _verify(self) -> list[Violation]:
        return find_violations(self.network, self.allocation)


def read_allocation(path: str, network: Network) -> StatedAllocation:
    document = read_document(path, _Document)
    refuse(
        path,
        [
            f"links[{row}].power_w: has {len(link.power_w)} entries. Give one for each of the "
            f"{network.n_subchannels} subchannels."
            for row, link in enumerate(document.links)
            if len(link.power_w) != network.n_subchannels
        ],
    )
    links, _, misfits = listed_links(network, document.links)
    known = [row for row, link in zip(document.links, links, strict=True) if link >= 0]
    unserved, strangers = listed_sites(network.site_ids, document.unserved, "unserved")
    allocation = Allocation(
        links=links[links >= 0],
        power_w=np.array([row.power_w for row in known], float).reshape(-1, network.n_subchannels),
        uplink_mbps=np.array([row.uplink_mbps for row in known], float),
        downlink_mbps=np.array([row.downlink_mbps for row in known], float),
        served=~unserved,
    )
    return StatedAllocation(document, (*misfits, *strangers), network, allocation)
