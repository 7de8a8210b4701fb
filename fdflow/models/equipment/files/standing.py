"""A network's built links, with their units and settings, as variables of a problem file."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Bools
from fdflow.core.fields import Array
from fdflow.models.equipment.built import NO_PHASE, BuiltLinks
from fdflow.models.equipment.design import BOTH_PHASES
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.products import Catalogue

_ROWS, _ENDS = ("standing",), ("standing", "side")
STANDING_UNITS = {
    "standing_link": Array(_ROWS, "index", optional=True),
    "standing_product": Array(_ENDS, "index", optional=True),
    "standing_unit": Array(_ENDS, "index", optional=True),
    "standing_azimuth_deg": Array(_ENDS, "real", optional=True),
    "standing_tilt_deg": Array(_ENDS, "real", optional=True),
}
STANDING_SETTINGS = {  # each is NaN where it is not known
    "standing_channel_mhz": Array(_ROWS, "positive", optional=True),
    "standing_channel": Array(_ROWS, "real", optional=True),
    "standing_phase": Array(_ENDS, "real", optional=True),
    "standing_power_dbm": Array(_ENDS, "decibel", optional=True),
}


def standing_arrays(network: EquipmentNetwork) -> dict[str, NDArray[Any]]:
    standing, channels = network.standing, network.catalogue.channels
    if not len(standing):
        return {}
    as_they_are = ("product", "unit", "azimuth_deg", "tilt_deg", "power_dbm")
    arrays = {f"standing_{name}": getattr(standing, name) for name in as_they_are} | {
        "standing_link": standing.links,
        "standing_channel_mhz": np.append(channels.width_mhz, np.nan)[standing.channel],
        "standing_channel": np.append(channels.number, np.nan)[standing.channel],
        "standing_phase": np.where(standing.phase == NO_PHASE, np.nan, standing.phase),
    }
    return {name: values for name, values in arrays.items() if not np.isnan(values).all()}


def standing_from_arrays(arrays: Mapping[str, NDArray[Any]], catalogue: Catalogue) -> BuiltLinks:
    if "standing_link" not in arrays:
        return BuiltLinks()
    product = arrays["standing_product"]
    width_mhz, number, phase, power_dbm = (
        arrays.get(name, np.full(product.shape[: len(array.dims)], np.nan)) for name, array in STANDING_SETTINGS.items()
    )
    bands = np.array([each.band for each in catalogue.band_products])
    return BuiltLinks(
        links=arrays["standing_link"],
        product=product,
        unit=arrays["standing_unit"],
        azimuth_deg=arrays["standing_azimuth_deg"],
        tilt_deg=arrays["standing_tilt_deg"],
        channel=catalogue.channels.find(bands.take(product.min(axis=1), mode="clip"), width_mhz, number),
        phase=np.nan_to_num(phase, nan=NO_PHASE).astype(np.int64),
        power_dbm=power_dbm,
    )


def standing_faults(
    arrays: Mapping[str, NDArray[Any]], network: EquipmentNetwork
) -> Iterator[tuple[str, Bools | np.bool_, str]]:
    """A variable, the rows at which it is wrong, and why. Each check relies on those before it."""
    standing, catalogue = network.standing, network.catalogue
    is_astray = (standing.links >= network.n_links) | (np.diff(standing.links, prepend=-1) <= 0)
    yield "standing_link", is_astray, "it is no link, or is out of order. Give rising positions in `link`"
    pairs = {
        (position, catalogue.products.index(partner))
        for position, product in enumerate(catalogue.band_products)
        for partner in catalogue.partners(product)
    }
    is_odd = np.array([(min(row), max(row)) not in pairs for row in standing.product.tolist()], bool)
    yield "standing_product", is_odd, "the two cannot link. Give positions among the radios, sectors and clients"
    radio = standing.product.min(axis=1)
    is_other = network.built_radio[standing.links] != np.where(catalogue.is_sector(radio), NO_RADIO, radio)
    yield "standing_product", is_other, "built_radio differs. Give the same dish there, or -1 for a sector's link"
    offered = [channel in catalogue.channels_of(catalogue.band_products[each])
               for each, channel in zip(radio, standing.channel, strict=True)]  # fmt: skip
    is_stated = np.isfinite(arrays.get("standing_channel", np.nan)) | (standing.channel != NO_CHANNEL)
    yield "standing_channel", is_stated & ~np.array(offered, bool), "its radio has no channel of that width and number"
    is_phase = np.isin(np.nan_to_num(arrays.get("standing_phase", 0.0 * standing.phase)), (BOTH_PHASES, 0, 1))
    yield "standing_phase", ~is_phase.all(axis=1), f"it is no phase. Give 0, 1, or {BOTH_PHASES} for full duplex"
    _, first, same = np.unique(standing.unit, return_index=True, return_inverse=True)
    first = first[same].reshape(standing.unit.shape)
    differs = ~catalogue.is_sector(standing.product) & (first != np.arange(first.size).reshape(first.shape))
    for column in (
        network.ends[standing.links], standing.product, standing.azimuth_deg, standing.tilt_deg, standing.phase,
        np.nan_to_num(standing.power_dbm, nan=np.inf), np.column_stack([standing.channel] * 2),
    ):  # fmt: skip
        differs |= column != column.ravel()[first]
    yield "standing_unit", differs.any(axis=1), "ends with one label are not one sector with one setting. Relabel one"
