"""A network as a labelled Dataset: a run's city, a stored cluster or a problem file. docs/formats.md has the layout."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fdflow.core.errors import refuse
from fdflow.formats.variables import DTYPES, base_fields, stated_rules
from fdflow.formats.zarr_reader import Group, group_of
from fdflow.models.equipment.channels import read_bands
from fdflow.models.equipment.files.dataset_schema import (
    BAND_FIELDS,
    BLOCK_FIELDS,
    PATH_VARIABLES,
    PRODUCT_FIELDS,
    VARIABLES,
    Arrays,
    check_standing,
    checked_arrays,
    stated_budget,
)
from fdflow.models.equipment.files.standing import standing_arrays, standing_from_arrays
from fdflow.models.equipment.network import ARRAYS, NO_RADIO, EquipmentNetwork
from fdflow.physics.paths import PathList
from fdflow.radio.far.near_field import NearBlocks
from fdflow.radio.medium import Medium
from fdflow.scenario.model import Scenario
from fdflow.scenario.outside import SIGNAL_COLUMNS, OutsideSignals
from fdflow.scenario.products import Band, Block, Catalogue, Client, Radio, Sector
from fdflow.scenario.spectrum import band_faults

_UNSTATED: dict[str, Any] = {
    "fibre_cost": np.inf,
    "site_cost": 0.0,
    "relay_cost": 0.0,
    "can_relay": True,
    "survive_share": 1.0,
    "value": np.inf,
    "desired_gain": 0.0,
    "sector_gain": 0.0,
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
    media = tuple(band.medium for band in read_bands(scenario, blocks, near))
    network = _network(arrays, dataset.attrs, media)
    return replace(network, masts=scenario.masts, standing_masts_m=scenario.sites.standing_masts_m)


def network_to_dataset(network: EquipmentNetwork) -> xr.Dataset:
    """With the paths of every band, so that it needs nothing else."""
    media = network.media
    arrays = {
        "direct_gain": np.stack([np.asarray(medium.path_gain) for medium in media]),
        "lists_direct_paths": np.array([medium.is_table for medium in media]),
    }
    lists = [medium.whole_list for medium in media]
    if len(paths := PathList.joined([replace(each, bounce_m=each.bounce_m[:, :0]) for each in lists])):
        arrays["path_band"] = np.repeat(np.arange(len(media)), [len(each) for each in lists])
        arrays["path_ends"] = np.column_stack([paths.first, paths.second])
        arrays |= {name: getattr(paths, column) for name, column in PATH_VARIABLES.items()}
    return _dataset(network, arrays)


def network_from_dataset(dataset: xr.Dataset, origin: str = "problem") -> EquipmentNetwork:
    """Checks the dataset as a file is checked; messages name it `origin`."""
    return network_from_group(group_of(dataset, VARIABLES), origin)


def network_from_group(group: Group, origin: str) -> EquipmentNetwork:
    """From a file that `read_group` has read the `VARIABLES` of."""
    arrays = checked_arrays(group, origin)
    network = _network(arrays, group.attrs, tuple(_medium(arrays, band) for band in range(len(arrays["band"]))))
    refuse(origin, [f"band {band.name!r}: {fault}." for band in network.catalogue.bands for fault in band_faults(band)])
    check_standing(arrays, network, origin)
    return network


def _dataset(network: EquipmentNetwork, more: Arrays) -> xr.Dataset:
    attrs: dict[str, Any] = {"power_per_w": float(network.power_per_w)}
    if network.survive is not None:
        attrs["survive"] = network.survive
    if network.spend_on_margin:
        attrs["spend_on_margin"] = True
    if network.budget:
        attrs["budget"] = list(map(float, network.budget))
    if network.channel_change_price:
        attrs["channel_change_price"] = float(network.channel_change_price)
    rule_attrs, limits = stated_rules(network)
    arrays = {name: getattr(network, name) for name in ARRAYS} | _catalogue_arrays(network.catalogue) | dict(more)
    arrays = {name: values for name, values in arrays.items() if all(values.shape[1:])}  # no such products or lists
    arrays |= standing_arrays(network) | limits | {"site": np.array(network.site_ids, object), "xyz_m": network.xyz_m}
    if len(network.outside):
        arrays |= {f"outside_{name}": getattr(network.outside, name) for name in SIGNAL_COLUMNS}
    variables = {name: (VARIABLES[name].dims, values) for name, values in arrays.items()}
    return xr.Dataset(variables, attrs=attrs | rule_attrs)


def _catalogue_arrays(catalogue: Catalogue) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {}
    blocks = [block for band in catalogue.bands for block in band.blocks]
    tables: list[tuple[Sequence[object], Mapping[str, str]]] = [(catalogue.bands, BAND_FIELDS), (blocks, BLOCK_FIELDS)]
    tables += [(getattr(catalogue, f"{kind}s"), fields) for kind, fields in PRODUCT_FIELDS.items()]
    longest: dict[str, int] = {}  # by dimension; its first list is one that every product has, if any is
    for items, fields in tables:
        for name, field in fields.items():
            values = [getattr(item, field) for item in items]
            if all(value in (None, (), "") for value in values):
                continue
            if len(dims := VARIABLES[name].dims) > 1:
                length = longest.setdefault(dims[1], max(map(len, values)))
                values = [[*own, *[np.nan] * (length - len(own))] for own in values]
            arrays[name] = np.array(values, DTYPES.get(VARIABLES[name].kind, float))
    if blocks:
        arrays["block_band"] = np.arange(len(catalogue.bands)).repeat([len(band.blocks) for band in catalogue.bands])
    if sectors := catalogue.sectors:
        arrays["sector_links_to"] = np.array([[to.name in one.links_to for to in catalogue.clients] for one in sectors])
        arrays["sector_links_to_own_kind"] = np.array([one.name in one.links_to for one in sectors])
    return arrays


def _catalogue(arrays: Arrays) -> Catalogue:
    def entries(dim: str, fields: Mapping[str, str]) -> Iterator[dict[str, Any]]:
        """NaN fills a list that is shorter than another's, and stands for a value that is not given."""
        for row in range(len(arrays.get(dim, ()))):
            entry = {field: arrays[name].tolist()[row] for name, field in fields.items() if name in arrays}
            yield {
                field: tuple(filter(pd.notna, value)) if isinstance(value, list) else value
                for field, value in entry.items()
                if isinstance(value, list) or pd.notna(value)
            }

    def links_to(row: int) -> tuple[str, ...]:
        clients = arrays["client"][arrays["sector_links_to"][row]] if "client" in arrays else ()
        has_own_kind = "sector_links_to_own_kind" in arrays and arrays["sector_links_to_own_kind"][row]
        return (*clients, arrays["sector"][row]) if has_own_kind else tuple(clients)

    def blocks_of(band: int) -> tuple[Block, ...]:
        rows = enumerate(entries("block_band", BLOCK_FIELDS))
        return tuple(Block(**entry) for row, entry in rows if arrays["block_band"][row] == band)

    radios, sectors, clients = (entries(kind, fields) for kind, fields in PRODUCT_FIELDS.items())
    return Catalogue(
        tuple(Band(**entry, blocks=blocks_of(row)) for row, entry in enumerate(entries("band", BAND_FIELDS))),
        tuple(Radio(**entry) for entry in radios),
        tuple(Sector(**entry, links_to=links_to(row)) for row, entry in enumerate(sectors)),
        tuple(Client(**entry) for entry in clients),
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


def _outside(arrays: Arrays) -> OutsideSignals:
    if "outside_site" not in arrays:
        return OutsideSignals()
    columns = {"outside_azimuth_deg": np.full(len(arrays["outside_site"]), np.nan), **arrays}
    return OutsideSignals(*(columns[f"outside_{name}"] for name in SIGNAL_COLUMNS))


def _network(arrays: Arrays, attrs: Mapping[str, Any], media: tuple[Medium, ...]) -> EquipmentNetwork:
    sizes = {"site": len(arrays["site"]), "link": len(arrays["ends"]), "side": 2}
    sizes |= {kind: len(arrays.get(kind, ())) for kind in PRODUCT_FIELDS}
    fields: dict[str, Any] = {
        name: arrays[name] if name in arrays else np.full([sizes[dim] for dim in array.dims], _UNSTATED[name])
        for name, array in ARRAYS.items()
    }
    fields["built_radio"] = fields["built_radio"].astype(np.int64)
    catalogue = _catalogue(arrays)
    return EquipmentNetwork(
        **fields | base_fields(arrays, attrs),
        catalogue=catalogue,
        standing=standing_from_arrays(arrays, catalogue),
        budget=tuple(map(float, stated_budget(attrs))),
        channel_change_price=float(attrs.get("channel_change_price", 0.0)),
        media=media,
        outside=_outside(arrays),
        survive=attrs.get("survive"),
        spend_on_margin=bool(attrs.get("spend_on_margin", False)),
        power_per_w=float(attrs.get("power_per_w", EquipmentNetwork.power_per_w)),
    )
