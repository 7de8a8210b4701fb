"""Problem files: an xarray Dataset in a zarr folder or `.zarr.zip`. docs/formats.md lists what they hold."""

import io
import math
import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdflow.errors import InputError
from fdflow.formats.atomic import is_url, scratch_beside, write_bytes
from fdflow.formats.faults import refuse
from fdflow.formats.problem_schema import VARIABLES, expected_dims, find_faults, site_ids
from fdflow.formats.zarr_reader import Group, Variable, read_group
from fdflow.model.arrays import Floats
from fdflow.model.network import Prices, RateModel, Rules
from fdflow.model.problem import Problem

_PLAIN_FIELDS = (
    "is_root", "uplink_mbps", "downlink_mbps", "site_power_w", "link_from", "link_to", "link_power_w", "wired_mbps",
    "desired_gain", "noise_w", "interference_gain", "is_access",
)  # fmt: skip


def load_problem(path: str | Path) -> Problem:
    """Reads and checks a problem: a zarr folder, a `.zarr.zip`, or a cluster's group in a run's store."""
    return _checked_problem(read_group(path, VARIABLES), str(path))


def problem_from_dataset(dataset: xr.Dataset, origin: str = "problem") -> Problem:
    """Checks the dataset as a file is checked; messages name it `origin`."""
    variables = {
        str(name): Variable(tuple(map(str, variable.dims)), variable.values)
        for name, variable in dataset.variables.items()
        if name in VARIABLES
    }
    others = [str(name) for name in dataset.variables if name not in VARIABLES]
    return _checked_problem(Group(variables, dict(dataset.attrs), others), origin)


def problem_to_dataset(problem: Problem) -> xr.Dataset:
    """Leaves out `subchannel` where all agree, and each optional part that is switched off."""
    arrays: dict[str, Any] = {name: getattr(problem, name) for name in _PLAIN_FIELDS}
    arrays |= {name: getattr(problem, name) for name in ("is_built", "is_pinned") if getattr(problem, name).any()}
    if problem.is_access.any():
        arrays |= {"access_gain": problem.access_gain, "access_limit_w": problem.access_limit_w}
    if problem.rate.mcs_sinr_db:
        arrays |= {name: np.array(getattr(problem.rate, name), float) for name in ("mcs_sinr_db", "mcs_bit_per_hz")}
    if problem.x_m is not None:
        arrays |= {"x_m": problem.x_m, "y_m": problem.y_m}
    attrs = _attributes(problem)
    for name in ("max_neighbours", "root_uplink_mbps", "root_downlink_mbps"):
        limit = getattr(problem.rules, name)
        if np.ndim(limit) or (name != "max_neighbours" and limit != attrs.get("root_capacity_mbps", math.inf)):
            arrays[name] = np.full(problem.n_sites, limit, float)
    layout = Group({}, attrs, [])
    variables = {}
    for name, values in arrays.items():
        values = _collapsed(values) if values.ndim > 1 else values
        same_on_all = values.ndim > 1 and values.shape[-1] == 1
        dims = expected_dims(name, layout)
        variables[name] = (dims[:-1], values[..., 0]) if same_on_all else (dims, values)
    return xr.Dataset(variables, coords={"site": np.array(problem.site_ids, object)}, attrs=attrs)


def save_problem(problem: Problem, path: str | Path) -> None:
    """A path that ends in `.zip` gets one file, any other a folder. Only another problem's folder is replaced."""
    dataset = problem_to_dataset(problem)
    if str(path).lower().endswith(".zip"):
        write_bytes(path, _zipped(dataset))
        return
    filesystem, root = fsspec.core.url_to_fs(path) if is_url(path) else (fsspec.filesystem("file"), str(path))
    if filesystem.exists(root):
        names = {name.rstrip("/").rpartition("/")[2] for name in filesystem.ls(root, detail=False)}
        if not filesystem.isdir(root) or names - {*VARIABLES, "zarr.json"}:
            raise InputError(
                f"{path}: exists and is not a problem folder. Choose another path, or end it in .zarr.zip."
            )
    if is_url(path):
        dataset.to_zarr(str(path), mode="w", consolidated=False)
        return
    target = Path(path).resolve()
    fresh, stale = scratch_beside(target), scratch_beside(target)
    try:
        dataset.to_zarr(fresh, consolidated=False)
        if target.exists():
            target.rename(stale)
        fresh.rename(target)
    finally:
        for leftover in (fresh, stale):
            shutil.rmtree(leftover, ignore_errors=True)


def _zipped(dataset: xr.Dataset) -> bytes:
    """By way of a folder, because zarr rewrites its metadata and a zip would keep every version."""
    buffer = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(buffer, "w") as archive:
        dataset.to_zarr(folder, mode="w", consolidated=False)
        for file in sorted(file for file in Path(folder).rglob("*") if file.is_file()):
            archive.write(file, file.relative_to(folder))
    return buffer.getvalue()


def _attributes(problem: Problem) -> dict[str, Any]:
    rate, prices, rules = problem.rate, problem.prices, problem.rules
    attrs: dict[str, Any] = {
        "subchannel_mhz": float(rate.subchannel_mhz),
        "duplex": problem.duplex,
        "cost_power_per_w": float(prices.power_per_w),
        "cost_link": float(prices.link),
        "cost_subchannel": float(prices.subchannel),
        "link_pricing": prices.link_pricing,
    }
    one_fibre = np.ndim(rules.root_downlink_mbps) == 0 and np.all(rules.root_uplink_mbps == rules.root_downlink_mbps)
    for name, value, switched_off in (
        ("max_bit_per_hz", rate.max_bit_per_hz, math.inf),
        ("shannon_gap_db", rate.shannon_gap_db, 0),
        ("max_hops", rules.max_hops, math.inf),
        ("max_neighbours", rules.max_neighbours, math.inf),
        ("min_angle_deg", rules.min_angle_deg, 0),
        ("root_capacity_mbps", rules.root_downlink_mbps if one_fibre else math.inf, math.inf),
    ):
        if np.ndim(value) == 0 and value != switched_off:
            attrs[name] = float(value)
    other_cells = problem.is_access.any() and len(problem.access_limit_w) != problem.n_sites
    if other_cells or np.diagonal(problem.interference_gain).any():
        attrs["is_window"] = True
    return attrs


def _collapsed(values: Floats) -> Floats:
    """With a last axis of length 1 if all subchannels agree."""
    return values[..., :1] if values.shape[-1] > 1 and (values == values[..., :1]).all() else values


def _checked_problem(group: Group, origin: str) -> Problem:
    refuse(origin, find_faults(group))
    attrs = group.attrs
    given = {name: _in_model_order(name, group) for name in group.variables}
    n_links, n_subchannels = len(given["link_from"]), len(given["is_access"])
    if not given["is_access"].any():
        given |= {"access_gain": np.zeros((0, n_links, 1)), "access_limit_w": np.zeros((0, 1))}
    for name in ("desired_gain", "noise_w", "access_limit_w"):
        given[name] = np.broadcast_to(given[name], (len(given[name]), n_subchannels)).copy()
    for name in ("interference_gain", "access_gain"):
        given[name] = np.ascontiguousarray(_collapsed(given[name]))
    for name in ("uplink_mbps", "downlink_mbps"):
        given[name] = np.where(given["is_root"], 0.0, given[name])  # a root's own traffic goes straight to its fibre
    fibre_mbps = float(attrs.get("root_capacity_mbps", math.inf))
    return Problem(
        **{name: given[name] for name in (*_PLAIN_FIELDS, "access_gain", "access_limit_w")},
        site_ids=site_ids(given["site"]),
        x_m=given.get("x_m"),
        y_m=given.get("y_m"),
        is_built=given.get("is_built", np.zeros(n_links, bool)),
        is_pinned=given.get("is_pinned", np.zeros(n_links, bool)),
        duplex=attrs["duplex"],
        rate=RateModel(
            float(attrs["subchannel_mhz"]),
            float(attrs.get("max_bit_per_hz", math.inf)),
            float(attrs.get("shannon_gap_db", 0)),
            *_rising_steps(given.get("mcs_sinr_db", np.zeros(0)), given.get("mcs_bit_per_hz", np.zeros(0))),
        ),
        prices=Prices(
            power_per_w=float(attrs["cost_power_per_w"]),
            link=float(attrs["cost_link"]),
            subchannel=float(attrs["cost_subchannel"]),
            link_pricing=attrs.get("link_pricing", "direction"),
        ),
        rules=Rules(
            max_hops=float(attrs.get("max_hops", math.inf)),
            max_neighbours=given.get("max_neighbours", float(attrs.get("max_neighbours", math.inf))),
            min_angle_deg=float(attrs.get("min_angle_deg", 0)),
            root_uplink_mbps=given.get("root_uplink_mbps", fibre_mbps),
            root_downlink_mbps=given.get("root_downlink_mbps", fibre_mbps),
        ),
    )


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
