"""Problem files: an xarray Dataset in a zarr folder or `.zarr.zip`. docs/formats.md lists what they hold."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdflow.core.arrays import Floats
from fdflow.core.fields import Array, declared
from fdflow.core.rules import RULES, Rules, switched_off
from fdflow.formats.faults import refuse
from fdflow.formats.variables import site_ids
from fdflow.formats.zarr_reader import Group, Variable
from fdflow.models.paper.files.problem_schema import SCALARS, VARIABLES, expected_dims, find_faults
from fdflow.models.paper.network import Prices
from fdflow.models.paper.problem import Problem
from fdflow.physics.rates import RateModel

_ARRAYS = declared(Problem, Array)


def problem_from_dataset(dataset: xr.Dataset, origin: str = "problem") -> Problem:
    """Checks the dataset as a file is checked; messages name it `origin`."""
    variables = {
        str(name): Variable(tuple(map(str, variable.dims)), variable.values)
        for name, variable in dataset.variables.items()
        if name in VARIABLES
    }
    others = [str(name) for name in dataset.variables if name not in VARIABLES]
    return problem_from_group(Group(variables, dict(dataset.attrs), others), origin)


def problem_to_dataset(problem: Problem) -> xr.Dataset:
    """Leaves out `subchannel` where all agree, and each optional part that is switched off."""
    arrays = {name: getattr(problem, name) for name in _ARRAYS if _says_something(problem, name)}
    if problem.rate.mcs_sinr_db:
        arrays |= {name: np.array(getattr(problem.rate, name), float) for name in declared(RateModel, Array)}
    attrs = _attributes(problem)
    stated = Rules.from_keys(attrs)
    for name, limit in vars(problem.rules).items():
        if np.ndim(limit) or limit != getattr(stated, name):
            arrays[name] = np.full(problem.n_sites, limit, float)
    layout = Group({}, attrs, [])
    variables = {}
    for name, values in arrays.items():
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
    for name, rule in RULES.items():
        limits = [getattr(problem.rules, other) for other in RULES if RULES[other].key == rule.key]
        if all(np.ndim(limit) == 0 and limit == limits[0] != switched_off(name) for limit in limits):
            attrs[rule.key] = float(limits[0])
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
    for name in ("uplink_mbps", "downlink_mbps"):
        given[name] = np.where(given["is_root"], 0.0, given[name])  # a root's own traffic goes straight to its fibre
    sinr_db, bit_per_hz = _rising_steps(given.get("mcs_sinr_db", np.zeros(0)), given.get("mcs_bit_per_hz", np.zeros(0)))
    limits_by_site: dict[str, Any] = {name: given[name] for name in RULES if name in given}
    return Problem(
        **{name: given[name] for name in _ARRAYS if name in given},
        **_scalars(Problem, attrs),
        site_ids=site_ids(given["site"]),
        rate=RateModel(**_scalars(RateModel, attrs), mcs_sinr_db=sinr_db, mcs_bit_per_hz=bit_per_hz),
        prices=Prices(**_scalars(Prices, attrs)),
        rules=replace(Rules.from_keys(attrs), **limits_by_site),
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
    kind = VARIABLES[name].kind
    return (
        values if kind == "text" else np.ascontiguousarray(values, {"flag": bool, "index": np.int64}.get(kind, float))
    )


def _rising_steps(sinr_db: Floats, bit_per_hz: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """An MCS table in rising order, without the steps that an easier one matches."""
    steps: list[tuple[float, float]] = []
    for threshold_db, rate in sorted(
        zip(sinr_db.tolist(), bit_per_hz.tolist(), strict=True), key=lambda s: (s[0], -s[1])
    ):
        if not steps or rate > steps[-1][1]:
            steps.append((threshold_db, rate))
    return tuple(step[0] for step in steps), tuple(step[1] for step in steps)
