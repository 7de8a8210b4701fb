"""A catalogue as the kernels' tables. A wire alone is one more product, after all others."""

import math
from typing import Any

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.jit import Records
from fdflow.models.equipment.cells.kernels import records
from fdflow.models.equipment.cells.offers import Offers
from fdflow.models.equipment.design import Design
from fdflow.physics.antenna import radio_antenna
from fdflow.physics.propagation import from_db
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.products import BandProduct, Catalogue, Client, Product, Radio, Sector

_PATTERN_TILT_DEG = 15.0  # a measured pattern has no beamwidth to size the steps of its tilt by
_NARROW = 0.25  # of a product's widest channel; narrower ones are many, and are drawn less often
_MOST_REPEATS = 16
_ANTENNA_FIELDS = ("gain_dbi", "beamwidth_deg", "floor_db", "floor_gain", "floor_cosine", "lobe_gain", "lobe_from_deg")


def product_tables(catalogue: Catalogue, offers: Offers) -> dict[str, Any]:
    """Those fields of a `Problem`."""
    n_products, n_channels = len(catalogue.products) + 1, len(catalogue.channels)
    products, cuts_db = np.zeros(n_products, records.PRODUCT), list[float]()
    most_dbm = np.zeros((n_products, n_channels), np.int64)
    clients_of = np.zeros((n_products, 1 + len(catalogue.clients)), np.int64)
    products["width_deg"], products["max_links"] = 360, 1
    products[-1]["kind"], products["odds"] = records.WIRE, np.append(offers.odds, 1.0)
    by_price = sorted(enumerate(catalogue.products), key=lambda entry: entry[1].price)
    by_price = [entry for entry in by_price if offers.is_of_use[entry[0]]]
    for index, product in enumerate(catalogue.products):
        record = products[index]
        _describe(record, product, cuts_db)
        most_dbm[index] = _most_dbm(catalogue, product)
        if isinstance(product, Sector):
            clients = [n for n, other in by_price if isinstance(other, Client) and other.name in product.links_to]
            record["n_clients"], clients_of[index, : len(clients)] = len(clients), clients
    every = np.ones(n_channels, bool)
    channels_of, products["n_channels"] = channel_choices(catalogue, products, most_dbm, every, every)
    return {
        "products": products,
        "channels_of": channels_of,
        "clients_of": clients_of,
        "most_dbm": most_dbm,
        "cuts_db": np.array(cuts_db, float),
        "steps": _steps(catalogue),
        "mw_of_dbm": from_db(np.arange(records.LEAST_DBM, 1 - records.LEAST_DBM, dtype=float)),
    }


def channel_choices(
    catalogue: Catalogue, products: Records, most_dbm: Ints, is_open: Bools, is_paid: Bools
) -> tuple[Ints, Ints]:
    """The `channels_of` each product and their number. One that is to be drawn more often is listed more often.

    Half the draws are of those that are paid for. A product that has no open channel keeps its narrowest.
    """
    width_mhz, rows = catalogue.channels.width_mhz, []
    for is_usable in (most_dbm >= products["least_dbm"][:, None])[:-1]:
        own = np.flatnonzero(is_usable & is_open)
        own = own if len(own) else np.flatnonzero(is_usable)[np.argsort(width_mhz[is_usable], kind="stable")[:1]]
        odds = (width_mhz[own] / (_NARROW * width_mhz[own].max(initial=0.0))).clip(_MOST_REPEATS**-0.5, 1) ** 2
        row = own.repeat(np.round(odds / odds.min(initial=1.0)).astype(np.int64))
        paid = row[is_paid[row]]
        rows.append(np.append(row, np.tile(paid, max(0, len(row) // max(1, len(paid)) - 2))))
    counts = np.array([*map(len, rows), 1])  # a wire has one
    table = np.zeros((len(counts), counts.max()), np.int64)
    table[np.arange(counts.max()) < counts[:, None]] = np.concatenate([*rows, [0]])
    return table, counts


def _describe(record: Any, product: Product, cuts_db: list[float]) -> None:
    antenna = radio_antenna(product)
    for name in _ANTENNA_FIELDS:
        record[name] = getattr(antenna, name)
    record["first_cut"], record["middle_cut"] = len(cuts_db), len(cuts_db) + len(antenna.horizontal_db)
    cuts_db += [*antenna.horizontal_db, *antenna.vertical_db]
    record["end_cut"], record["is_round"], record["kind"] = len(cuts_db), antenna.is_round, records.CLIENT
    record["peak_gain"], record["leak_gain"] = from_db(product.gain_dbi), from_db(-product.cancellation_db)
    record["noise_mw_per_mhz"], record["least_dbm"] = from_db(product.noise_dbm(1.0)), math.ceil(product.min_power_dbm)
    record["price"] = 0.0 if isinstance(product, Radio) else product.price
    if isinstance(product, Radio):
        record["kind"], record["band"], record["is_full_duplex"] = records.DISH, product.band, product.full_duplex
    if isinstance(product, Sector):
        record["kind"], record["band"] = records.STEERED if product.steered else records.FIXED, product.band
        record["width_deg"], record["max_links"] = product.width_deg, product.max_links
        record["meshes"] = product.name in product.links_to
        if not product.steered:  # a panel has no side lobes above its floor, and its cuts add up
            record["has_one_antenna"], record["is_round"] = not record["meshes"], False
            record["vertical_beamwidth_deg"] = product.vertical_beamwidth_deg or product.beamwidth_deg
            if product.horizontal_db:
                record["vertical_beamwidth_deg"] = _PATTERN_TILT_DEG
            else:
                record["floor_gain"] = from_db(product.gain_dbi - product.floor_db)


def _most_dbm(catalogue: Catalogue, product: Product) -> Floats:
    """(channel,) in whole dBm. It is below the least power on a channel that the product cannot use."""
    channels, none_dbm = catalogue.channels, math.ceil(product.min_power_dbm) - 1
    eirp_dbm = channels.sector_eirp_dbm if isinstance(product, Sector) else channels.max_eirp_dbm
    most_dbm = np.floor(np.minimum(product.max_power_dbm, eirp_dbm - product.gain_dbi))
    if isinstance(product, BandProduct):
        most_dbm[~np.isin(np.arange(len(channels)), catalogue.channels_of(product))] = none_dbm
    return np.asarray(most_dbm.clip(min=none_dbm))


def _steps(catalogue: Catalogue) -> Records:
    n_steps = max(len(product.mcs_sinr_db) for product in catalogue.band_products)
    table = np.zeros((len(catalogue.products) + 1, len(catalogue.channels), n_steps + 1), records.STEP)
    table["sinr"], table["most_dbm"] = np.inf, -np.inf
    for index, product in enumerate(catalogue.band_products):
        for channel in catalogue.channels_of(product):
            steps = product.steps(width_mhz := catalogue.channels.width_mhz[channel])
            own = table[index, channel, : len(steps.sinr_db)]
            own["sinr"], own["most_dbm"] = from_db(steps.sinr_db), steps.max_power_dbm
            own["mbps"] = width_mhz * steps.bit_per_hz
    return table


def channel_tables(catalogue: Catalogue, others: Design) -> dict[str, Any]:
    """Those fields of a `Problem`. The spectrum that the `others` use is paid for."""
    channels, every = catalogue.channels, np.arange(len(catalogue.channels))
    table, passed, piece_price = np.zeros(len(every), records.CHANNEL), np.zeros((len(every),) * 2), list[float]()
    table["width_mhz"] = channels.width_mhz
    for index, band in enumerate(catalogue.bands):
        own = every[channels.band == index]
        table["first_share"][own], table["second_share"][own] = band.phase_shares
        passed[np.ix_(own, own)] = channels.overlap(own, own).clip(min=from_db(-band.rejection_db)).T
        if band.price_per_mhz:
            edges_mhz, at = np.unique([channels.low_mhz[own], channels.high_mhz[own]], return_inverse=True)
            table["first_piece"][own], table["end_piece"][own] = len(piece_price) + at.reshape(2, -1)
            piece_price += (band.price_per_mhz * np.diff(edges_mhz)).tolist()
    prices = np.array(piece_price, float)
    for paid in table[np.setdiff1d(others.units.channel, NO_CHANNEL)]:
        prices[paid["first_piece"] : paid["end_piece"]] = 0.0
    return {"channels": table, "passed": passed, "piece_price": prices}
