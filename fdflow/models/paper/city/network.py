"""A whole city as a network. Its interference is held in factors, and multiplied out a block at a time."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats, Ints, copy_arrays
from fdflow.core.fields import Array, Scalar, declared
from fdflow.core.rules import Rules
from fdflow.models.paper.network import Network, Prices
from fdflow.physics.antenna import Antenna, parabolic_antenna
from fdflow.physics.propagation import from_db, watts
from fdflow.physics.rates import RateModel
from fdflow.radio.candidates import choose_candidates, desired_gain, link_power_dbm, scenario_antenna
from fdflow.radio.diffraction import extra_diffraction_db
from fdflow.radio.fades import wanted_losses
from fdflow.radio.far.ends import Ends
from fdflow.radio.far.near_field import NearBlocks
from fdflow.radio.media import longest_candidate_m, read_media, table_medium, trace_here
from fdflow.radio.medium import Beams, DirectGains, Medium, Paths, antenna_gains
from fdflow.radio.path_model import PathModel
from fdflow.scenario.links.length_limit import long_pairs
from fdflow.scenario.model import LinkTable, Scenario

# Positions are stored once, with the heights, as `xyz_m`.
_STORED_ARRAYS = {name: array.dims for name, array in declared(Network, Array).items() if name not in ("x_m", "y_m")}
_STORED_SCALARS = (*declared(Network, Scalar), "cancellation_db", "access_gain_dbi")
_STORED_IN_PATH_MODEL = ("frequency_ghz", "line_of_sight", "obstructed", "gas_db_per_km", "listed")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class City(Network):
    """A scenario's sites, in their order, with every candidate link. Gains are the same on all subchannels."""

    # Without `field()` these would inherit the default, None.
    x_m: Annotated[Floats, Array(("site",), "real")] = field()
    y_m: Annotated[Floats, Array(("site",), "real")] = field()
    path_gain: DirectGains
    paths: Paths  # the reflections, or all paths where they come from a table
    path_model: PathModel
    antenna: Antenna
    cancellation_db: float
    access_gain_dbi: float

    @cached_property
    def length_m(self) -> Floats:
        """(link,) from antenna to antenna, in three dimensions."""
        return self.path_model.distance_m(self.link_from, self.link_to)

    @cached_property
    def medium(self) -> Medium:
        return Medium(self.path_model.xyz_m, self.path_gain, self.paths, self.path_model.listed == "table")

    def beams(self, links: Ints) -> Beams:
        links = np.array(links, np.int64)
        return Beams(self.antenna, links, self.link_from[links], self.link_to[links])

    def interference_block(self, victims: Ints, sources: Ints) -> Floats:
        return self.medium.interference(self.beams(victims), self.beams(sources), self._leak_gain)[..., None]

    def access_block(self, cells: Ints, sources: Ints) -> Floats:
        cell_gain = float(from_db(self.access_gain_dbi))
        return self.medium.into_cells(cells, cell_gain, self.beams(sources), self._leak_gain)[..., None]

    @property
    def near_field_m(self) -> float | None:
        """How far direct paths are traced, or None if the city holds every pair."""
        return near.pairs.radius_m if (near := self.medium.near_field) else None

    @property
    def has_far_field(self) -> bool:
        return self.medium.has_far_field

    def blocks(self, receivers: Ints, senders: Ints) -> Iterator[tuple[slice | Ints, slice | Ints]]:
        return self.medium.near_blocks(receivers, senders) if self.near_field_m else super().blocks(receivers, senders)

    def far_interference_w(self, victims: Ints, sources: Ints, power_w: Floats) -> Floats | float:
        if not self.has_far_field:
            return 0.0
        row_of_link = np.full(self.n_links, -1)
        row_of_link[sources] = np.arange(len(sources))
        receivers = self.medium.receiving_ends(self.beams(victims))
        return self.medium.far_w(receivers, row_of_link[victims], self.beams(sources), power_w)

    def far_access_w(self, cells: Ints, sources: Ints, power_w: Floats) -> Floats | float:
        if not self.has_far_field:
            return 0.0
        receivers = Ends([parabolic_antenna(self.access_gain_dbi, 360.0, 0.0)], cells, np.zeros((len(cells), 3)))
        return self.medium.far_w(receivers, np.full(len(cells), -1), self.beams(sources), power_w * self.is_access)

    def with_every_pair(self, scenario: Scenario) -> Self:
        """Exact, and slow where there is a far field, which is traced anew each time that it is asked for."""
        medium = self.medium.with_every_pair(scenario)
        return replace(self, path_gain=medium.path_gain, paths=medium.paths) if self.near_field_m else self

    def part(self, sites: Ints, links: Ints) -> Self:
        """These sites and links, both rising, with the gains that are held between them. It has no far field."""
        medium, model = self.medium.among(sites), self.path_model
        model = replace(model, xyz_m=medium.xyz_m, height_m=model.height_m[sites], given=LinkTable())
        cut = self.fields_at(sites, links)
        return replace(self, **cut, path_gain=medium.path_gain, paths=medium.paths, path_model=model)

    def direction(self, near: Ints, far: Ints) -> Floats:
        """(pair, 3) unit vectors from each near site along its direct path to the far one."""
        return self.medium.direction(near, far)

    def antenna_gains(self, aim: Floats, towards: Floats) -> Floats:
        return antenna_gains(self.antenna, aim, towards)

    @property
    def _leak_gain(self) -> float:
        return float(from_db(-self.cancellation_db))


def trace_city(scenario: Scenario, near_field_m: float | None = None) -> City:
    """Traces every path in this process, or the direct ones only so far, and builds the city."""
    return build_city(scenario, *trace_here(scenario, near_field_m))


def build_city(scenario: Scenario, blocks: Iterable[xr.Dataset], near: NearBlocks | None = None) -> City:
    """The city of a scenario from its traced blocks, each of which is read once and then let go."""
    settings, sites, model = scenario.settings, scenario.sites, PathModel.from_scenario(scenario)
    ((medium, clear),) = read_media([model], blocks, near, longest_candidate_m(scenario))
    clear = np.hstack([clear, long_pairs(scenario, model.frequency_ghz)])
    is_ruled_out = np.isinf(extra_diffraction_db(scenario, clear[0], clear[1], model.frequency_ghz)).any(axis=0)
    links = choose_candidates(scenario, *clear[:, ~is_ruled_out])
    losses = wanted_losses(scenario, links.senders, links.receivers, model.frequency_ghz)
    gain = desired_gain(scenario, medium.path_gain[links.receivers, links.senders], losses)
    is_access = np.arange(settings.radio.subchannels) < settings.access.subchannels
    noise_w = watts(settings.radio.noise_dbm) + is_access * watts(settings.access.interference_dbm)
    n_cells = len(sites.ids) if is_access.any() else 0
    return City(
        site_ids=sites.ids,
        is_root=sites.is_root,
        uplink_mbps=sites.uplink_mbps,
        downlink_mbps=sites.downlink_mbps,
        site_power_w=np.full(len(sites.ids), watts(settings.radio.site_power_dbm)),
        x_m=sites.x_m,
        y_m=sites.y_m,
        link_from=links.senders,
        link_to=links.receivers,
        link_power_w=links.has_radio * watts(link_power_dbm(scenario)),
        wired_mbps=links.wired_mbps,
        is_built=links.is_built,
        is_pinned=links.is_pinned,
        **_by_link_and_subchannel(gain, noise_w, is_large=near is not None),
        is_access=is_access,
        access_limit_w=np.full((n_cells, len(is_access)), watts(settings.access.limit_dbm)),
        duplex=settings.radio.duplex,
        rate=scenario.rate,
        prices=Prices(**settings.cost.model_dump()),
        rules=Rules.from_keys(settings.rules.model_dump()),
        path_gain=medium.path_gain,
        paths=medium.paths,
        path_model=model,
        antenna=scenario_antenna(scenario),
        cancellation_db=settings.radio.cancellation_db,
        access_gain_dbi=settings.access.gain_dbi,
    )


def _by_link_and_subchannel(gain: Floats, noise_w: Floats, is_large: bool) -> dict[str, Any]:
    """From each link's gain and each subchannel's noise. In full they would be most of a large city's tables."""
    shape = len(gain), len(noise_w)
    views = {"desired_gain": np.broadcast_to(gain[:, None], shape), "noise_w": np.broadcast_to(noise_w, shape)}
    return views if is_large else copy_arrays(views, writable=True)


def city_to_dataset(city: City) -> xr.Dataset:
    """All but the path gains, which are worked out again from the blocks. What is no array goes into one attribute."""
    model, given = city.path_model, city.path_model.given
    settings = {
        **{name: getattr(city, name) for name in _STORED_SCALARS},
        **{name: asdict(getattr(city, name)) for name in ("rate", "prices", "rules")},
        "antenna": city.antenna,
        "path_model": {name: getattr(model, name) for name in _STORED_IN_PATH_MODEL},
    }
    return xr.Dataset(
        {
            **{name: (dims, getattr(city, name)) for name, dims in _STORED_ARRAYS.items()},
            "xyz_m": (("site", "xyz"), model.xyz_m),
            "height_m": ("site", model.height_m),
            "given_ends": (("end", "given"), np.stack([given.senders, given.receivers])),
            "given_gain_db": ("given", given.values),
        },
        coords={"site": np.array(city.site_ids, dtype=object)},
        attrs={"settings": json.dumps(settings, default=np.ndarray.tolist)},
    )


def city_from_dataset(dataset: xr.Dataset, blocks: Iterable[xr.Dataset], near: NearBlocks | None = None) -> City:
    settings = json.loads(dataset.attrs["settings"])
    xyz_m = np.array(dataset["xyz_m"].values, order="C")
    senders, receivers = dataset["given_ends"].values
    given = LinkTable(senders, receivers, dataset["given_gain_db"].values)
    model = PathModel(xyz_m, dataset["height_m"].values, given=given, **settings["path_model"])
    medium = read_media([model], blocks, near)[0].medium
    fields: dict[str, Any] = {name: dataset[name].values for name in _STORED_ARRAYS}
    if near is not None and len(fields["noise_w"]):
        gain, noise_w = fields["desired_gain"][:, 0].copy(), fields["noise_w"][0].copy()
        fields |= _by_link_and_subchannel(gain, noise_w, is_large=True)
    return City(
        **fields,
        **{name: settings[name] for name in _STORED_SCALARS},
        site_ids=tuple(str(site) for site in dataset["site"].values),
        x_m=xyz_m[:, 0].copy(),
        y_m=xyz_m[:, 1].copy(),
        rate=RateModel(**{name: _from_json(value, tuple) for name, value in settings["rate"].items()}),
        prices=Prices(**settings["prices"]),
        rules=Rules(**{name: _from_json(value, np.array) for name, value in settings["rules"].items()}),
        antenna=Antenna(*(_from_json(value, np.array) for value in settings["antenna"])),
        path_model=model,
        path_gain=medium.path_gain,
        paths=medium.paths,
    )


def on_table(city: City, scenario: Scenario) -> City:
    """The city's links on the table of paths, and with the margins, of a scenario that has the same sites."""
    assert scenario.paths is not None
    paths = scenario.paths.at_frequency(scenario.settings.radio.frequency_ghz)
    path_gain = table_medium(city.path_model.xyz_m, paths).path_gain
    losses = wanted_losses(scenario, city.link_from, city.link_to, scenario.settings.radio.frequency_ghz)
    gain = desired_gain(scenario, path_gain[city.link_to, city.link_from], losses)
    return replace(
        city,
        desired_gain=np.repeat(gain[:, None], city.n_subchannels, axis=1),
        path_gain=path_gain,
        paths=paths,
        path_model=PathModel.from_scenario(scenario),
    )


def _from_json(value: Any, sequence: Any) -> Any:
    return sequence(value) if isinstance(value, list) else value
