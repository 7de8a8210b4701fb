"""A design as the store and the plan file have it: with the settings of a unit at each end of each of its links.

A channel is given by its width and number, and a unit by the first arc that it sends. So a row means the same in
another round or another catalogue.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdflow.core.arrays import Ints
from fdflow.models.equipment.design import (
    BOTH_PHASES,
    NO_UNIT,
    SITE_FIELDS,
    TOPOLOGY_FIELDS,
    Design,
    Topology,
    topology_of,
    with_relays,
)
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.scenario.products import Catalogue

Arrays = Mapping[str, NDArray[Any]]

_AS_IN_UNITS = ("azimuth_deg", "tilt_deg", "phase", "power_dbm")
DIMS = {name: array.dims for name, array in TOPOLOGY_FIELDS.items()}
DIMS |= dict.fromkeys(("unit", "radio", "channel_mhz", "channel", *_AS_IN_UNITS), ("link", "side"))


def design_to_arrays(network: EquipmentNetwork, design: Design) -> Arrays:
    units, channels = design.units, network.catalogue.channels
    _, first_end = np.unique(design.unit_at[design.has_radio], return_index=True)
    return topology_of(design) | {
        "unit": design.at_ends(design.arcs[design.has_radio].ravel()[first_end], NO_UNIT),
        "radio": design.at_ends(units.product, NO_RADIO),
        "channel_mhz": design.at_ends(np.append(channels.width_mhz, 0.0)[units.channel]),
        "channel": design.at_ends(np.append(channels.number, 0)[units.channel]),
        **{name: design.at_ends(getattr(units, name)) for name in _AS_IN_UNITS},
    }


def design_from_arrays(catalogue: Catalogue, ends: Ints, arrays: Arrays) -> Design:
    """`ends` are those of the network's links. A channel that the catalogue lacks becomes NO_CHANNEL."""
    bands = np.array([*(product.band for product in catalogue.band_products), *[-1] * (len(catalogue.clients) + 1)])
    band = bands[arrays["radio"]].max(axis=1, keepdims=True)  # a client is in its sector's band
    return Design.of_ends(
        Topology(**{name: arrays[name].copy() for name in TOPOLOGY_FIELDS}),
        arrays["unit"],
        site=ends[arrays["links"]],
        product=arrays["radio"],
        channel=catalogue.channels.find(band, arrays["channel_mhz"], arrays["channel"]),
        **{name: arrays[name] for name in _AS_IN_UNITS},
    )


def design_to_dataset(network: EquipmentNetwork, design: Design) -> xr.Dataset:
    return xr.Dataset({name: (DIMS[name], values) for name, values in design_to_arrays(network, design).items()})


def design_from_dataset(network: EquipmentNetwork, dataset: xr.Dataset) -> Design:
    design = design_from_arrays(network.catalogue, network.ends, arrays_of(dataset))
    return design if "is_relay" in dataset else with_relays(network, design)


def arrays_of(stored: xr.Dataset) -> Arrays:
    """Store formats 3 and 4 flag no relays, since none had a price."""
    arrays = {str(name): variable.values for name, variable in with_units(stored).variables.items()}
    return {"is_relay": np.zeros_like(arrays["served"])} | arrays


def design_of_plan(network: EquipmentNetwork, plan: xr.Dataset) -> Design | None:
    """From `to_dataset` of a plan on another network. None if this one lacks a link, product or fibre of it."""
    by_end = {name: plan[name].values.reshape(-1, 2) for name in ("from", "radio")}
    sends, zeros = plan["sends"].values.reshape(-1, 2, 2), np.zeros(by_end["radio"].shape)
    numbers = ("channel_mhz", "channel", "power_dbm", "azimuth_deg", "tilt_deg", "uplink_mbps", "downlink_mbps")
    arrays: dict[str, NDArray[Any]] = dict.fromkeys((*numbers, "reserved_mbps"), zeros)
    arrays["is_relay"] = np.zeros(plan.sizes["site"], bool)
    arrays |= {name: np.nan_to_num(plan[name].values.astype(float)).reshape(-1, 2) for name in numbers if name in plan}
    arrays |= {name: plan[name].values for name in ("site", *SITE_FIELDS) if name in plan}
    arrays |= {"from": by_end["from"][:, 0], "to": by_end["from"][:, 1], "radio_name": by_end["radio"]}
    sectors = plan["sector"].values if "sector" in plan else [""] * zeros.size
    last_end = {sector: end for end, sector in enumerate(sectors) if sector}
    unit = np.array([last_end.get(sector, end) for end, sector in enumerate(sectors)], np.int64).reshape(-1, 2)
    arrays["unit"] = np.where(by_end["radio"] == "", NO_UNIT, unit)
    arrays["phase"] = np.where(sends.all(axis=2), BOTH_PHASES, sends.argmax(axis=2))
    design, wants_fibre = moved_to(network, arrays), np.isin(network.site_ids, arrays["site"][arrays["is_new_root"]])
    has_fibre = (design.is_new_root | network.is_root)[wants_fibre].all()
    return design if has_fibre and len(design.links) == len(zeros) else None


def moved_to(network: EquipmentNetwork, arrays: Arrays) -> Design:
    """Another network's design, without the links, products and fibre that this one lacks. It need not hold.

    Sites are matched by the ids in `site`, `from` and `to`, and products by `radio_name`, which is "" for a wire.
    A sector keeps its aim and those of its links that are left.
    """
    links, ends = network.find_by_ids(arrays["from"], arrays["to"])
    flags = (np.isin(network.site_ids, arrays["site"][arrays[name]]) for name in SITE_FIELDS)
    is_new_root, served, exposed, was_relay = flags
    is_new_root &= np.isfinite(network.fibre_cost) & ~network.is_root
    is_reached = is_new_root | np.isin(np.arange(network.n_sites), ends[links >= 0])
    catalogue, names = network.catalogue, arrays["radio_name"].tolist()
    position = {product.name: index for index, product in enumerate(catalogue.products)}
    pairings = [{one.name, other.name} for one in catalogue.band_products for other in catalogue.partners(one)]
    radio = np.array([position.get(name, NO_RADIO) for name in arrays["radio_name"].flat], np.int64).reshape(-1, 2)
    is_on_offer = np.array([set(pair) in pairings for pair in names], bool)
    rows = np.flatnonzero((links >= 0) & (is_on_offer | (arrays["unit"] == NO_UNIT).all(axis=1)))
    sides, given = np.argsort(ends[rows], axis=1), {**arrays, "radio": radio}
    design = design_from_arrays(
        catalogue,
        network.ends,
        {
            **{name: given[name][rows[:, None], sides] for name, dims in DIMS.items() if "side" in dims},
            "links": links[rows],
            "is_new_root": is_new_root,
            "served": served & is_reached | ~network.has_demand,
            "exposed": exposed & is_reached & network.needs_protection,
            "is_relay": was_relay,
        },
    )
    return with_relays(network, design, was_relay & is_reached & (network.survive is not None))


def with_units(stored: xr.Dataset) -> xr.Dataset:
    """Store formats 3 and 4 have a link's radio, channel and first phase once. Today's have them at each end."""
    if "unit" in stored:
        return stored
    side, row = xr.DataArray([0, 1], dims="side"), xr.DataArray(range(stored.sizes["link"]), dims="link")
    names = [name for name in ("radio", "radio_name", "channel_mhz", "channel", "phase") if name in stored]
    ends = {name: stored[name].expand_dims(side=2, axis=-1) for name in names}
    has_radio, phase, unaimed = ends["radio"] != NO_RADIO, ends["phase"], xr.zeros_like(stored["power_dbm"])
    return stored.assign(ends).assign(
        unit=(xr.zeros_like(phase) + 2 * row + side).where(has_radio, NO_UNIT),
        phase=phase.where(~has_radio | (phase == BOTH_PHASES), phase ^ side),
        azimuth_deg=unaimed,
        tilt_deg=unaimed,
    )
