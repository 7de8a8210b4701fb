"""A city's fields as a Dataset, and back. What is not an array goes into one JSON attribute."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fdflow.model.network import Prices, RateModel, Rules
from fdflow.radio.antenna import Antenna
from fdflow.radio.path_model import PathModel
from fdflow.scenario.model import LinkTable

if TYPE_CHECKING:
    from fdflow.radio.city import City

_DIMENSIONS = {
    **dict.fromkeys(("is_root", "uplink_mbps", "downlink_mbps", "site_power_w"), ("site",)),
    **dict.fromkeys(("link_from", "link_to", "link_power_w", "wired_mbps", "is_built", "is_pinned"), ("link",)),
    **dict.fromkeys(("desired_gain", "noise_w"), ("link", "subchannel")),
    "is_access": ("subchannel",),
    "access_limit_w": ("cell", "subchannel"),
}
_PLAIN = ("duplex", "cancellation_db", "access_gain_dbi")
_PLAIN_IN_MODEL = ("frequency_ghz", "line_of_sight", "obstructed", "gas_db_per_km")


def pack_city(city: "City") -> xr.Dataset:
    model, given = city.path_model, city.path_model.given
    settings = {
        **{name: getattr(city, name) for name in _PLAIN},
        **{name: asdict(getattr(city, name)) for name in ("rate", "prices", "rules")},
        "antenna": city.antenna,
        "path_model": {name: getattr(model, name) for name in _PLAIN_IN_MODEL},
    }
    return xr.Dataset(
        {
            **{name: (dimensions, getattr(city, name)) for name, dimensions in _DIMENSIONS.items()},
            "xyz_m": (("site", "axis"), model.xyz_m),
            "height_m": ("site", model.height_m),
            "given_ends": (("end", "given"), np.stack([given.senders, given.receivers])),
            "given_gain_db": ("given", given.values),
        },
        coords={"site": np.array(city.site_ids, dtype=object)},
        attrs={"settings": json.dumps(settings, default=np.ndarray.tolist)},
    )


def unpack_city(dataset: xr.Dataset) -> dict[str, Any]:
    """Every field of a City but `path_gain`."""
    settings = json.loads(dataset.attrs["settings"])
    xyz_m = np.array(dataset["xyz_m"].values, order="C")
    senders, receivers = dataset["given_ends"].values
    given = LinkTable(senders, receivers, dataset["given_gain_db"].values)
    return {
        **{name: dataset[name].values for name in _DIMENSIONS},
        **{name: settings[name] for name in _PLAIN},
        "site_ids": tuple(str(site) for site in dataset["site"].values),
        "x_m": xyz_m[:, 0].copy(),
        "y_m": xyz_m[:, 1].copy(),
        "rate": RateModel(**{name: _convert(value, tuple) for name, value in settings["rate"].items()}),
        "prices": Prices(**settings["prices"]),
        "rules": Rules(**{name: _convert(value, np.array) for name, value in settings["rules"].items()}),
        "antenna": Antenna(*(_convert(value, np.array) for value in settings["antenna"])),
        "path_model": PathModel(xyz_m, dataset["height_m"].values, given=given, **settings["path_model"]),
    }


def _convert(value: Any, sequence: Any) -> Any:
    return sequence(value) if isinstance(value, list) else value
