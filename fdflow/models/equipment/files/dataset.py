"""A network as a labelled Dataset: a run's city, a stored cluster or a problem file. docs/formats.md has the layout."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdflow.core.rules import RULES, Rules, switched_off
from fdflow.formats.variables import site_ids
from fdflow.formats.zarr_reader import Group, Variable
from fdflow.models.equipment.channels import read_bands
from fdflow.models.equipment.files.dataset_schema import (
    BAND_FIELDS,
    PATH_VARIABLES,
    RADIO_FIELDS,
    RADIO_LISTS,
    VARIABLES,
    checked_arrays,
)
from fdflow.models.equipment.network import ARRAYS, NO_RADIO, EquipmentNetwork
from fdflow.physics.paths import PathList
from fdflow.radio.far.near_field import NearBlocks
from fdflow.radio.medium import Medium
from fdflow.scenario.catalogue.products import Band, Catalogue, Radio
from fdflow.scenario.model import Scenario

Arrays = Mapping[str, NDArray[Any]]

_UNSTATED: dict[str, Any] = {
    "fibre_cost": np.inf,
    "site_cost": 0.0,
    "survive_share": 1.0,
    "wired_mbps": 0.0,
    "built_radio": NO_RADIO,
    "is_pinned": False,
}


def is_equipment(dataset: xr.Dataset | Group) -> bool:
    """Whether it holds a network with a catalogue, and not one in the paper's model."""
    names = {*dataset.variables, *(dataset.other_names if isinstance(dataset, Group) else ())}
    return "link_from" not in names and bool(names & {"radio", "band", "ends"})


def city_to_dataset(network: EquipmentNetwork) -> xr.Dataset:
    """All but the paths, which are worked out again from the blocks."""
    return _dataset(network, {})


def city_from_dataset(
    dataset: xr.Dataset, scenario: Scenario, blocks: Iterable[xr.Dataset], near: NearBlocks | None = None
) -> EquipmentNetwork:
    arrays = {str(name): variable.values for name, variable in dataset.variables.items()}
    return _network(arrays, dataset.attrs, tuple(band.medium for band in read_bands(scenario, blocks, near)))


def network_to_dataset(network: EquipmentNetwork) -> xr.Dataset:
    """With the paths of every band, so that it needs nothing else."""
    media = network.media
    arrays = {
        "direct_gain": np.stack([np.asarray(medium.path_gain) for medium in media]),
        "lists_direct_paths": np.array([medium.is_table for medium in media]),
    }
    if len(paths := PathList.joined([replace(m.paths, bounce_m=m.paths.bounce_m[:, :0]) for m in media])):
        arrays["path_band"] = np.repeat(np.arange(len(media)), [len(medium.paths) for medium in media])
        arrays["path_ends"] = np.column_stack([paths.first, paths.second])
        arrays |= {name: getattr(paths, column) for name, column in PATH_VARIABLES.items()}
    return _dataset(network, arrays)


def network_from_dataset(dataset: xr.Dataset, origin: str = "problem") -> EquipmentNetwork:
    """Checks the dataset as a file is checked; messages name it `origin`."""
    variables = {
        str(name): Variable(tuple(map(str, variable.dims)), variable.values)
        for name, variable in dataset.variables.items()
        if name in VARIABLES
    }
    others = [str(name) for name in dataset.variables if name not in VARIABLES]
    return network_from_group(Group(variables, dict(dataset.attrs), others), origin)


def network_from_group(group: Group, origin: str) -> EquipmentNetwork:
    """From a file that `read_group` has read the `VARIABLES` of."""
    arrays = checked_arrays(group, origin)
    return _network(arrays, group.attrs, tuple(_medium(arrays, band) for band in range(len(arrays["band"]))))


def _dataset(network: EquipmentNetwork, more: Arrays) -> xr.Dataset:
    attrs: dict[str, Any] = {"power_per_w": float(network.power_per_w)}
    if network.survive is not None:
        attrs["survive"] = network.survive
    for name, rule in RULES.items():
        limits = [getattr(network.rules, other) for other in RULES if RULES[other].key == rule.key]
        if all(np.ndim(limit) == 0 and limit == limits[0] != switched_off(name) for limit in limits):
            attrs[rule.key] = float(limits[0])
    stated = Rules.from_keys(attrs)
    arrays = {name: getattr(network, name) for name in ARRAYS} | _catalogue_arrays(network.catalogue) | dict(more)
    for name, limit in vars(network.rules).items():
        if np.ndim(limit) or limit != getattr(stated, name):
            arrays[name] = np.full(network.n_sites, limit, float)
    arrays |= {"site": np.array(network.site_ids, object), "xyz_m": network.xyz_m}
    return xr.Dataset({name: (VARIABLES[name].dims, values) for name, values in arrays.items()}, attrs=attrs)


def _catalogue_arrays(catalogue: Catalogue) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {}
    for items, fields in ((catalogue.bands, BAND_FIELDS), (catalogue.radios, RADIO_FIELDS)):
        for name, field in fields.items():
            kind = {"text": object, "flag": bool, "index": np.int64}.get(VARIABLES[name].kind, float)
            arrays[name] = np.array([getattr(item, field) for item in items], kind)
    for name in RADIO_LISTS:
        lists = [getattr(radio, name) for radio in catalogue.radios]
        if longest := max(map(len, lists)):
            arrays[name] = np.array([[*values, *[np.nan] * (longest - len(values))] for values in lists], float)
    return arrays


def _catalogue(arrays: Arrays) -> Catalogue:
    def stated(fields: Mapping[str, str], row: int) -> dict[str, Any]:
        return {field: arrays[name].tolist()[row] for name, field in fields.items() if name in arrays}

    def lists(row: int) -> dict[str, Any]:
        rows = {name: arrays[name][row] for name in RADIO_LISTS if name in arrays}
        return {name: tuple(values[~np.isnan(values)].tolist()) for name, values in rows.items()}

    return Catalogue(
        tuple(Band(**stated(BAND_FIELDS, row)) for row in range(len(arrays["band"]))),
        tuple(Radio(**stated(RADIO_FIELDS, row), **lists(row)) for row in range(len(arrays["radio"]))),
    )


def _medium(arrays: Arrays, band: int) -> Medium:
    paths = PathList.joined([])
    if "path_band" in arrays:
        rows = np.flatnonzero(arrays["path_band"] == band)
        first, second = arrays["path_ends"][rows].T
        paths = PathList(
            first=first,
            second=second,
            frequency_ghz=np.full(len(rows), arrays["frequency_ghz"][band]),
            bounce_m=np.zeros((len(rows), 0, 3)),
            **{column: arrays[name][rows] for name, column in PATH_VARIABLES.items()},
        )
    is_table = "lists_direct_paths" in arrays and bool(arrays["lists_direct_paths"][band])
    return Medium(arrays["xyz_m"], arrays["direct_gain"][band].astype(np.float32), paths, is_table)


def _network(arrays: Arrays, attrs: Mapping[str, Any], media: tuple[Medium, ...]) -> EquipmentNetwork:
    sizes = {"site": len(arrays["site"]), "link": len(arrays["ends"]), "side": 2}
    fields: dict[str, Any] = {
        name: arrays[name] if name in arrays else np.full([sizes[dim] for dim in array.dims], _UNSTATED[name])
        for name, array in ARRAYS.items()
    }
    fields["built_radio"] = fields["built_radio"].astype(np.int64)
    for name in ("uplink_mbps", "downlink_mbps"):
        fields[name] = np.where(fields["is_root"], 0.0, fields[name])  # a root's own traffic rides its fibre
    limits_by_site: dict[str, Any] = {name: arrays[name] for name in RULES if name in arrays}
    return EquipmentNetwork(
        **fields,
        catalogue=_catalogue(arrays),
        media=media,
        site_ids=site_ids(arrays["site"]),
        rules=replace(Rules.from_keys(attrs), **limits_by_site),
        survive=attrs.get("survive"),
        power_per_w=float(attrs.get("power_per_w", EquipmentNetwork.power_per_w)),
    )
