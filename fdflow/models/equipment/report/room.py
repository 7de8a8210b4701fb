"""Where each sector could serve one more client with a typical demand, while the rest of the plan stays as it is.

It is an estimate for a first look. The client is taken to hear what the sector's other links do, and to disturb no one.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.sector_table import sector_ends, sector_products
from fdflow.models.equipment.verifier.antennas import Antennas, off_azimuth_deg
from fdflow.physics.obstacles import Buildings
from fdflow.physics.tracing import roofs_m
from fdflow.physics.weather.multipath import Hops
from fdflow.radio.path_model import PathModel
from fdflow.report.columns import decibels
from fdflow.report.tables import TablesOf
from fdflow.scenario.model import Scenario, at_frequency, scenario_obstacles
from fdflow.scenario.products import Client, Sector
from fdflow.scenario.terrain.sight import Sight, further_tests
from fdflow.scenario.weather import outage_share, scenario_climate

_USUAL_MAST_M = 2.0  # where no site with demand stands on a building


class Room(NamedTuple):
    """Places are positions among the buildings if there is a `mast_m`, and else among the sites."""

    places: list[Ints]  # for each sector
    uplink_mbps: float  # of the typical client
    downlink_mbps: float
    mast_m: float | None  # above its roof


def room_for_one_more(tables: TablesOf[EquipmentPlan]) -> Room:
    """On the roofs; or at the sites where there are no buildings, or where only a table says what is in sight."""
    scenario, network = tables.record.scenario, tables.record.plan.network
    demand_mbps = [_median(mbps[network.has_demand], 0.0) for mbps in (network.uplink_mbps, network.downlink_mbps)]
    design = tables.record.plan.design
    sectors = enumerate(zip(sector_ends(network, design), sector_products(network, design), strict=True))
    cells = [_Cell(tables, position, ends, product, *demand_mbps) for position, (ends, product) in sectors]
    if not cells or scenario.buildings is None or scenario.allowed is not None:
        return Room([cell.sites_in_reach() for cell in cells], demand_mbps[0], demand_mbps[1], None)
    roofs = _Roofs(scenario, scenario.buildings, network.xyz_m[network.has_demand])
    return Room([roofs.in_reach(cell) for cell in cells], demand_mbps[0], demand_mbps[1], roofs.mast_m)


def _median(values: Floats, of_none: float) -> float:
    return float(np.median(values)) if len(values) else of_none


class _Cell:
    """One sector as it is set, with what it and its links' far ends hear."""

    def __init__(
        self,
        tables: TablesOf[EquipmentPlan],
        position: int,
        ends: Ints,
        product: Sector,
        uplink_mbps: float,
        downlink_mbps: float,
    ) -> None:
        network, design, row = tables.record.plan.network, tables.record.plan.design, tables.sectors.iloc[position]
        self._network, self._row, self._product = network, row, product
        self._demand_mbps = {"listen": uplink_mbps, "send": downlink_mbps}
        self._antennas, self._end = Antennas(network, design.rows(ends[:1] // 2), product.band), int(ends[0] % 2)
        self._linked = network.ends[design.links].ravel()[ends ^ 1]
        self.site, self.band = int(self._antennas.units.site[self._end]), network.catalogue.band_of(product)
        self._most_eirp_dbm = network.catalogue.channels.max_eirp_dbm[design.channel[ends[0] // 2]]

        heard_dbm = (tables.directions["received_dbm"] - tables.directions["sinr_db"]).to_numpy()
        far_products = design.units.product[design.unit_at.ravel()[ends ^ 1]]
        far_noise_dbm = [network.catalogue.products[each].noise_dbm(row["channel_mhz"]) for each in far_products]
        self._heard_dbm = float(np.median(heard_dbm[ends ^ 1]))
        self._far_rise_db = float(np.median(heard_dbm[ends] - far_noise_dbm))

    def faces(self, towards: Floats) -> Bools:
        is_within = np.abs(off_azimuth_deg(towards, self._row["grid_azimuth_deg"])) <= self._product.width_deg / 2
        return np.asarray(is_within & towards[:, :2].any(axis=1) & (self._row["links"] < self._product.max_links))

    def serves(self, towards: Floats, path_db: Floats) -> Bools:
        """Whether any client fits there. `path_db` is the gain with the fades, between isotropic antennas."""
        if self._product.steered:
            scan_gain = np.cos(np.radians(off_azimuth_deg(towards, self._row["grid_azimuth_deg"])))
            gain_db = path_db + self._product.gain_dbi + decibels(scan_gain)
        else:
            gain_db = path_db + decibels(self._antennas.gain(np.full(len(towards), self._end), towards))
        serves = np.zeros(len(towards), bool)
        for client in self._network.catalogue.partners(self._product):
            if isinstance(client, Client):
                serves |= gain_db + client.gain_dbi >= self._least_gain_db(client)
        return serves & self.faces(towards)

    def sites_in_reach(self) -> Ints:
        """Those of its candidate links that are no roots, and that it has no link to."""
        network = self._network
        links, side = np.nonzero(network.ends == self.site)
        others, gain = network.ends[links, 1 - side], network.sector_gain[links]
        towards = network.media[self._product.band].direction(np.full(len(others), self.site), others)
        serves = self.serves(towards, decibels(gain[:, network.catalogue.sectors.index(self._product)]))
        return np.setdiff1d(others[serves & ~network.is_root[others]], self._linked)

    def _least_gain_db(self, client: Client) -> float:
        """With both antennas, at which each way reaches a step that carries the demand in the spare airtime."""
        row, steps = self._row, self._product.steps(self._row["channel_mhz"])
        most_dbm = min(client.max_power_dbm, self._most_eirp_dbm - client.gain_dbi)
        client_dbm = np.floor(steps.max_power_dbm.clip(max=most_dbm))
        client_hears_dbm = client.noise_dbm(row["channel_mhz"]) + self._far_rise_db
        ways: dict[str, tuple[int, Any, Bools, float]] = {
            "send": (row["phase"], row["power_dbm"], row["power_dbm"] <= steps.max_power_dbm, client_hears_dbm),
            "listen": (1 - row["phase"], client_dbm, client_dbm >= client.min_power_dbm, self._heard_dbm),
        }
        least_db = []
        for way, (phase, power_dbm, is_allowed, heard_dbm) in ways.items():
            rate_mbps = steps.bit_per_hz * row["channel_mhz"] * self.band.phase_shares[phase]
            fits = rate_mbps * max(1 - row[f"{way}_airtime"], 0) >= self._demand_mbps[way]
            least_db.append((steps.sinr_db + heard_dbm - power_dbm)[is_allowed & fits].min(initial=np.inf))
        return float(max(least_db))


class _Roofs:
    """An antenna on the middle of each building, as high above it as is usual among the sites at `usual_m`."""

    def __init__(self, scenario: Scenario, buildings: Buildings, usual_m: Floats) -> None:
        self._outlines = buildings.outlines()
        middles = shapely.point_on_surface(self._outlines)
        xy_m, sites = np.column_stack([shapely.get_x(middles), shapely.get_y(middles)]), scenario.sites
        self._scenario, self._reach_m = scenario, scenario.settings.links.max_length_m
        spans_m = (
            np.clip([roofs.min(), roofs.max()], own.min() - self._reach_m, own.max() + self._reach_m)
            for own, roofs in zip((sites.x_m, sites.y_m), xy_m.T, strict=True)
        )
        self._obstacles = scenario_obstacles(scenario, *map(np.append, (sites.x_m, sites.y_m), spans_m))
        masts_m = usual_m[:, 2] - roofs_m(self._obstacles, usual_m)
        self.mast_m = _median(masts_m[np.isfinite(masts_m) & (masts_m > 0)], _USUAL_MAST_M)
        self._xyz_m = np.column_stack([xy_m, buildings.top_m + self.mast_m])

    def in_reach(self, cell: _Cell) -> Ints:
        """Paths are traced last, since that is dearest."""
        scenario, frequency_ghz = self._scenario, cell.band.frequency_ghz
        model = PathModel.from_scenario(at_frequency(scenario, frequency_ghz))
        start_m = model.xyz_m[cell.site]
        near = np.flatnonzero(np.linalg.norm(self._xyz_m - start_m, axis=1) <= self._reach_m)
        near = near[cell.faces(self._xyz_m[near] - start_m)]
        near = near[~shapely.contains_xy(self._outlines[near], start_m[0], start_m[1])]  # its own roof needs no radio
        xyz_m = np.vstack([start_m, self._xyz_m[near]])
        model = replace(model, xyz_m=xyz_m, height_m=xyz_m[:, 2] - scenario.sites.ground_m[cell.site])
        path_db = decibels(model.direct_gain(0, slice(1, None), np.zeros(len(near), np.int64)))
        hops = Hops.between(np.broadcast_to(start_m, xyz_m[1:].shape), xyz_m[1:])
        weather_db = scenario_climate(scenario).fade_db(hops, frequency_ghz, outage_share(scenario))
        near = near[cell.serves(xyz_m[1:] - start_m, path_db - weather_db - scenario.settings.radio.fade_margin_db)]
        sight = Sight(self._obstacles, frequency_ghz, further_tests(scenario))
        return np.asarray(near[sight.is_clear(start_m, self._xyz_m[near])])
