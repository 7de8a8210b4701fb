"""The network of a scenario that has a catalogue: its paths in every band, and the products that each pair can have."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.errors import InputError
from fdflow.core.rules import Rules
from fdflow.models.equipment.design import Design, fields_along
from fdflow.models.equipment.given_links import check_pins, is_built_with, with_built_links, with_required_links
from fdflow.models.equipment.measured import with_measured_levels
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.physics.paths import pair_keys
from fdflow.physics.propagation import Values, from_db
from fdflow.radio.fades import WantedLosses, wanted_losses
from fdflow.radio.far.near_field import NearBlocks
from fdflow.radio.media import Traced, longest_candidate_m, read_media, table_medium, trace_here
from fdflow.radio.medium import Medium
from fdflow.radio.path_model import PathModel
from fdflow.scenario.catalogue.link_budget import least_gain_db, least_path_gain_db
from fdflow.scenario.findings import shown
from fdflow.scenario.links.length_limit import long_pairs
from fdflow.scenario.model import LinkTable, Scenario, at_frequency, frequencies_ghz
from fdflow.scenario.products import Catalogue, Radio


def trace_network(scenario: Scenario, near_field_m: float | None = None) -> EquipmentNetwork:
    """Traces every path in this process, or the direct ones only so far, and builds the network."""
    return build_network(scenario, *trace_here(scenario, near_field_m))


def build_network(scenario: Scenario, blocks: Iterable[xr.Dataset], near: NearBlocks | None = None) -> EquipmentNetwork:
    """A pair is a candidate if it has a wire or is built, or if a radio or a sector closes it in quiet air."""
    catalogue, sites, settings = catalogue_of(scenario), scenario.sites, scenario.settings
    bands = read_bands(scenario, blocks, near, longest_candidate_m(scenario))
    media = tuple(band.medium for band in bands)
    open_pairs = [
        open_pair_keys(scenario, *np.hstack([traced.clear, long_pairs(scenario, band.frequency_ghz)]))
        for traced, band in zip(bands, catalogue.bands, strict=True)
    ]
    keys = np.unique(np.concatenate([*open_pairs, _keys(scenario.wired), _keys(scenario.built_or_required)]))
    ends = np.column_stack(np.divmod(keys, 1 << 32))
    is_open = np.column_stack([np.isin(keys, pairs) for pairs in open_pairs])
    gain, sector_gain = _wanted_gains(scenario, media, ends)
    gain *= is_open[:, [radio.band for radio in catalogue.radios]]
    sector_gain *= is_open[:, [sector.band for sector in catalogue.sectors]]
    wired, wired_mbps = scenario.wired, np.zeros((len(keys), 2))
    np.add.at(wired_mbps, (np.searchsorted(keys, _keys(wired)), 1 * (wired.senders > wired.receivers)), wired.values)
    network = EquipmentNetwork(
        catalogue=catalogue,
        media=media,
        site_ids=sites.ids,
        is_root=sites.is_root,
        uplink_mbps=sites.uplink_mbps,
        downlink_mbps=sites.downlink_mbps,
        fibre_cost=np.where(sites.is_root, np.inf, _stated(sites.fibre_cost, np.inf, len(sites.ids))),
        site_cost=_stated(sites.site_cost, 0.0, len(sites.ids)),
        relay_cost=_stated(sites.relay_cost, settings.cost.relay, len(sites.ids)),
        can_relay=sites.may_relay,
        survive_share=_stated(sites.survive_share, settings.rules.survive_share, len(sites.ids)),
        value=_stated(sites.value, np.inf, len(sites.ids)),
        ends=ends,
        desired_gain=gain,
        sector_gain=sector_gain,
        wired_mbps=wired_mbps,
        built_radio=np.full(len(keys), NO_RADIO),
        is_pinned=np.zeros(len(keys), bool),
        outside=scenario.outside,
        rules=_rules(scenario),
        survive=settings.rules.survive,
        power_per_w=settings.cost.power_per_w,
        budget=settings.cost.stages,
        channel_change_price=channel_change_price(scenario),
        masts=scenario.masts,
        standing_masts_m=sites.standing_masts_m,
    )
    network = with_measured_levels(scenario, with_built_links(scenario, network))
    network = with_required_links(scenario, _with_offers_that_close(network, sites.is_dropped))
    check_pins(scenario, network)
    return _without_idle_links(network)


def _with_offers_that_close(network: EquipmentNetwork, is_dropped: Bools) -> EquipmentNetwork:
    """What is built stays on offer even if it does not close. A dropped site is offered nothing else."""
    catalogue, gain, sector_gain = network.catalogue, network.desired_gain, network.sector_gain
    closes = np.hstack([closes_link(catalogue, gain), sector_closes_link(catalogue, sector_gain)])
    is_offered = closes & ~is_dropped[network.ends].any(axis=1, keepdims=True) | is_built_with(network)
    dishes, sectors = np.hsplit(is_offered, [len(catalogue.radios)])
    return replace(network, desired_gain=gain * dishes, sector_gain=sector_gain * sectors)


def _without_idle_links(network: EquipmentNetwork) -> EquipmentNetwork:
    """A built link that no plan may use stays, so that it can be listed as switched off."""
    has_use = np.hstack([network.desired_gain, network.sector_gain, network.wired_mbps]).any(axis=1)
    kept = np.flatnonzero(has_use | network.is_built)
    arrays: dict[str, Any] = {name: getattr(network, name)[kept] for name in fields_along("link", EquipmentNetwork)}
    return replace(network, **arrays, standing=network.standing.among(kept))


def channel_change_price(scenario: Scenario) -> float:
    """By default a link is retuned sooner than anything is bought, but not to save a little power or spectrum."""
    stated = scenario.settings.cost.channel_change
    return catalogue_of(scenario).price_unit / 2 if stated is None else stated


def _rules(scenario: Scenario) -> Rules:
    rules, max_radios = Rules.from_keys(scenario.settings.rules.model_dump()), scenario.sites.max_radios
    if max_radios is None:
        return rules
    return replace(rules, max_neighbours=np.where(np.isnan(max_radios), rules.max_neighbours, max_radios))


def on_table(network: EquipmentNetwork, scenario: Scenario, radios: Ints | None = None) -> EquipmentNetwork:
    """The network's links on the table of paths, and with the margins, of a scenario that has the same sites.

    The table must have the frequency of each of these `radios`, which are positions among the `band_products`, or by
    default of all. In a band that it lacks, no link holds.
    """
    assert scenario.paths is not None
    catalogue, products = network.catalogue, network.catalogue.band_products
    for position in range(len(products)) if radios is None else np.unique(radios[radios != NO_RADIO]):
        band = catalogue.band_of(products[position])
        if not len(scenario.paths.at_frequency(band.frequency_ghz)):
            raise InputError(
                f"{scenario.settings.input.paths}: no row has frequency_ghz = {band.frequency_ghz:g}, which band "
                f"{shown(band.name)} needs. Trace at that frequency and add the rows."
            )
    media = tuple(
        table_medium(network.xyz_m, scenario.paths.at_frequency(band.frequency_ghz)) for band in catalogue.bands
    )
    gain, sector_gain = _wanted_gains(scenario, media, network.ends)
    gain, sector_gain = gain * (network.desired_gain > 0), sector_gain * (network.sector_gain > 0)
    return with_measured_levels(scenario, replace(network, media=media, desired_gain=gain, sector_gain=sector_gain))


def catalogue_of(scenario: Scenario) -> Catalogue:
    assert scenario.catalogue is not None, "a scenario in the paper's model becomes a City"
    return scenario.catalogue


def read_bands(
    scenario: Scenario, blocks: Iterable[xr.Dataset], near: NearBlocks | None = None, max_length_m: float = -np.inf
) -> list[Traced]:
    """One for each band."""
    carriers_ghz = frequencies_ghz(scenario)
    models = [PathModel.from_scenario(at_frequency(scenario, frequency_ghz)) for frequency_ghz in carriers_ghz]
    traced = read_media(models, blocks, near, max_length_m)
    return [traced[carriers_ghz.index(band.frequency_ghz)] for band in catalogue_of(scenario).bands]


def open_pair_keys(scenario: Scenario, first: Ints, second: Ints) -> Ints:
    """The pairs that may have a radio, given those that are clear and short enough."""
    possible = pair_keys(first, second) if scenario.allowed is None else _keys(scenario.allowed)
    possible = possible[~scenario.sites.is_dropped[np.stack(np.divmod(possible, 1 << 32))].any(axis=0)]
    return np.setdiff1d(np.concatenate([possible, _keys(scenario.built_or_required)]), _keys(scenario.forbidden))


def radio_gain(radio: Radio, path_gain: Values, losses: WantedLosses) -> Floats:
    """With both antennas."""
    return path_gain * from_db(2 * radio.gain_dbi - losses.total_db)


def losses_of_plan(scenario: Scenario, network: EquipmentNetwork, design: Design) -> WantedLosses:
    """Of each row of the design. A wire alone has none but the margin."""
    losses_db = np.zeros((3, len(design.links)))
    for position, radio in enumerate(network.catalogue.band_products):
        rows, frequency_ghz = design.radio == position, network.catalogue.band_of(radio).frequency_ghz
        first, second = network.ends[design.links[rows]].T
        losses_db[:, rows] = wanted_losses(scenario, first, second, frequency_ghz)[:3]
    more_edges_db, weather_db, low_k_db = losses_db
    return WantedLosses(more_edges_db, weather_db, low_k_db, scenario.settings.radio.fade_margin_db)


def closes_link(catalogue: Catalogue, gain: Floats) -> Bools:
    """(link, radio): whether it reaches its lowest step, in its narrowest channel and at full power."""
    return np.asarray(gain >= from_db(np.array([least_gain_db(catalogue, radio) for radio in catalogue.radios])))


def sector_closes_link(catalogue: Catalogue, sector_gain: Floats) -> Bools:
    """(link, sector): likewise both ways, with some partner, if both antennas had their peak gain."""
    least_db = np.array([least_path_gain_db(catalogue, sector) for sector in catalogue.sectors])
    return np.asarray(sector_gain >= from_db(least_db))


def _wanted_gains(scenario: Scenario, media: tuple[Medium, ...], ends: Ints) -> tuple[Floats, Floats]:
    """(link, radio) with both antennas and (link, sector) with none, whether or not the link may have that product."""
    first, second = ends.T
    catalogue, path_gain = catalogue_of(scenario), [medium.path_gain[first, second] for medium in media]
    losses = [wanted_losses(scenario, first, second, band.frequency_ghz) for band in catalogue.bands]
    gain = np.column_stack(
        [radio_gain(radio, path_gain[radio.band], losses[radio.band]) for radio in catalogue.radios]
        + [path_gain[sector.band] * from_db(-losses[sector.band].total_db) for sector in catalogue.sectors]
    )
    return gain[:, : len(catalogue.radios)], gain[:, len(catalogue.radios) :]


def _keys(table: LinkTable) -> Ints:
    return pair_keys(table.senders, table.receivers)


def _stated(column: Floats | None, default: float, n_sites: int) -> Floats:
    return np.full(n_sites, float(default)) if column is None else np.where(np.isnan(column), default, column)
