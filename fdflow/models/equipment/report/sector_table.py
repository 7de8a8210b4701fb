"""The sectors of a plan: what to type into each, and how busy it is."""

import numpy as np
import pandas as pd

from fdflow.core.arrays import Floats, Ints
from fdflow.engine.record import RecordOf
from fdflow.models.equipment.airtime import unit_totals
from fdflow.models.equipment.design import Design, Units
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.scenario.links.paths import grid_north_deg
from fdflow.scenario.model import Scenario
from fdflow.scenario.products import Sector

_TUNING = ("band", "channel", "channel_mhz", "centre_mhz", "paired_centre_mhz", "dfs", "duplex", "phase", "sends_in")


def sector_units(network: EquipmentNetwork, design: Design) -> Ints:
    """The units that are sectors. Every list of sectors in a report has this order, which is by site."""
    units = np.flatnonzero(network.catalogue.is_sector(design.units.product))
    return np.asarray(units[np.argsort(design.units.site[units], kind="stable")])


def sector_ends(network: EquipmentNetwork, design: Design) -> list[Ints]:
    """Of each sector: its end of each of its links, as 2·row + side."""
    return [np.flatnonzero(design.unit_at == unit) for unit in sector_units(network, design)]


def sector_products(network: EquipmentNetwork, design: Design) -> list[Sector]:
    catalogue, products = network.catalogue, design.units.product[sector_units(network, design)]
    return [catalogue.sectors[product - len(catalogue.radios)] for product in products]


def true_azimuth_deg(scenario: Scenario, units: Units) -> Floats:
    """Of sectors, whose own azimuth counts from the map's north."""
    return np.asarray((units.azimuth_deg + grid_north_deg(scenario)[units.site]).round(2) % 360)


def sector_table(record: RecordOf[EquipmentPlan], ends: pd.DataFrame, sites_lost: list[int]) -> pd.DataFrame:
    """`ends` is the table of all the links' ends."""
    network, design, sites = record.plan.network, record.plan.design, record.scenario.sites
    sectors, own_ends = sector_units(network, design), sector_ends(network, design)
    units, products = design.units.take(sectors), sector_products(network, design)
    first = ends.iloc[[own[0] for own in own_ends]].reset_index(drop=True)
    phase_shares = [network.catalogue.band_of(product).phase_shares for product in products]
    airtime = unit_totals(design, ends["airtime"].to_numpy().reshape(-1, 2))[:, sectors]
    on_air_mbps = unit_totals(design, (design.load_mbps - network.wired_mbps[design.links]).clip(min=0))[:, sectors]
    columns = {
        "id": first["sector"],
        "site": first["from"],
        **{name: getattr(sites, name)[units.site] for name in ("lat", "lon", "height_m")},
        "radio": first["radio"],
        "azimuth_deg": true_azimuth_deg(record.scenario, units),
        "grid_azimuth_deg": units.azimuth_deg % 360,
        "tilt_deg": units.tilt_deg,
        "width_deg": [float(product.width_deg) for product in products],
        "steered": [product.steered for product in products],
        **{name: first[name] for name in _TUNING},
        "phase_share": [shares[phase] for shares, phase in zip(phase_shares, units.phase, strict=True)],
        "power_dbm": first["power_dbm"],
        "eirp_dbm": first["eirp_dbm"],
        "links": [len(own) for own in own_ends],
        "max_links": [product.max_links for product in products],
        "longest_link_m": [ends["length_m"].to_numpy()[own].max() for own in own_ends],
        "send_mbps": on_air_mbps[0],
        "listen_mbps": on_air_mbps[1],
        "send_airtime": airtime[0],
        "listen_airtime": airtime[1],
        "sites_lost": np.array(sites_lost, np.int64),
    }
    return pd.DataFrame(columns)
