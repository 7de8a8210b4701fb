"""Settings and catalogues that cannot be meant, that planning will not use, or that leave out what decides a link."""

import math
from collections.abc import Iterator

import numpy as np

from fdflow.physics.antenna import AntennaPattern, directivity_dbi
from fdflow.physics.reflections.fresnel import MATERIALS
from fdflow.physics.tracing import CURVED_FROM_M
from fdflow.physics.weather.gas import HIGHEST_GAS_GHZ, gas_db_per_km
from fdflow.scenario.catalogue.assembly import measured_patterns
from fdflow.scenario.catalogue.link_budget import best_gain_db, least_gain_db, least_path_gain_db, reach_m
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.checks.open_ground import NO_OBSTACLES, lacks_obstacles
from fdflow.scenario.findings import Findings, Notice
from fdflow.scenario.model import Scenario, StepTable
from fdflow.scenario.products import BandProduct, Catalogue, Client, Product, Radio, Sector
from fdflow.scenario.settings.catalogue_keys import PLAIN_ANTENNA, BandProductEntry, ProductEntry
from fdflow.scenario.settings.keys import AntennaSettings
from fdflow.scenario.spectrum import room_in
from fdflow.scenario.terrain.walls import COARSEST_CELL_M, has_raster_walls

THERMAL_DBM_PER_HZ = -173.98  # kT at 290 K
SQUARE_DEGREES = 41_253.0  # of a sphere
_NOTABLE_GAS_DB = 3.0
_OXYGEN_DB_PER_KM = 3.0  # exceeded from 54 to 65 GHz
_ENVELOPE_SLACK_DB = 6.0  # a vendor's envelope lies above the real side lobes, and so seems to spill more power
_GAIN_SLACK_DB = 3.0  # data sheets round their beamwidths
_STREAMS = 2  # one for each polarisation
_WIDEST_TUNING = 1.5  # the highest frequency of one antenna over its lowest; from 4.9 to 7.1 GHz is on sale
_BUDGET_TERMS = (
    "power, gain, noise figure and steps, its band's EIRP limit, the margin, the rain and rules.availability_percent"
)


def doubt_physics(scenario: Scenario) -> tuple[Notice, ...]:
    longest_m = _longest_link_m(scenario)
    of_radios = _noise(scenario) if scenario.catalogue is None else doubt_catalogue(scenario, scenario.catalogue)
    doubts = (*of_radios, *_gas(scenario, longest_m), *_gains(scenario), *_long_paths(scenario, longest_m))
    doubts = (*doubts, *_lost_channels(scenario), *_idle_masts(scenario))
    refusals = [f"`fdflow plan` will refuse this scenario: {NO_OBSTACLES}"] * lacks_obstacles(scenario.settings)
    return tuple(map(Notice, (*refusals, *doubts)))


def doubt_reflections(scenario: Scenario, findings: Findings) -> None:
    models, named = scenario.settings.propagation, scenario.settings.input
    if scenario.paths is not None:
        for key in sorted(models.model_fields_set & {"reflections", "material"}):
            findings.doubt(f"propagation.{key} is not used, since every row of input.paths counts. Remove one of them")
    elif models.reflections and (scenario.buildings is not None or has_raster_walls(scenario)):
        least_ghz, most_ghz = MATERIALS[models.material].valid_ghz
        for key, frequency_ghz in scenario.settings.frequencies_ghz().items():
            if not least_ghz <= frequency_ghz <= most_ghz:
                findings.doubt(
                    f"reflections off {models.material} are known from {least_ghz:g} to {most_ghz:g} GHz, and are "
                    "extrapolated here. Choose another propagation.material, or give input.paths",
                    f"{key} = {frequency_ghz:g}" if scenario.settings.has_catalogue else "",
                )
    elif models.reflections and models.raster_walls and scenario.surface and (named.surface or named.above_terrain):
        findings.doubt(
            f"raster cells of {scenario.surface.cell_m:g} m are too coarse to show walls, and a town's "
            f"interference is understated. Name input.buildings, or a raster with cells of up to {COARSEST_CELL_M:g} m"
        )


def _lost_channels(scenario: Scenario) -> Iterator[str]:
    units = scenario.built_units
    if scenario.catalogue is None or not len(units):
        return
    lost = np.flatnonzero(np.isfinite(units.centre_mhz[:, 0]) & (units.channels(scenario.catalogue) == NO_CHANNEL))
    if len(lost):
        yield (
            f"{len(lost):,} of the built links are on channels that their band or radio no longer has, such as "
            f"{units.width_mhz[lost[0], 0]:g} MHz at {units.centre_mhz[lost[0], 0]:.10g}, and must be retuned. If that "
            "is not meant, check the band's blocks"
        )


def _idle_masts(scenario: Scenario) -> Iterator[str]:
    if scenario.settings.cost.mast_per_m is not None and scenario.settings.input.paths:
        yield "cost.mast_per_m is not used, since the paths of input.paths are for the stated heights. Remove one"


def _longest_link_m(scenario: Scenario) -> float:
    x_m, y_m, listed = scenario.sites.x_m, scenario.sites.y_m, scenario.allowed or scenario.long_links
    usual_m = 0 if scenario.allowed else min(scenario.settings.links.max_length_m, math.hypot(np.ptp(x_m), np.ptp(y_m)))
    return float(np.hypot(*(axis[listed.senders] - axis[listed.receivers] for axis in (x_m, y_m))).max(initial=usual_m))


def _noise(scenario: Scenario) -> Iterator[str]:
    radio = scenario.settings.radio
    thermal_dbm = THERMAL_DBM_PER_HZ + 10 * math.log10(radio.subchannel_mhz * 1e6)
    if radio.noise_dbm < thermal_dbm - 0.1:
        yield (
            f"radio.noise_dbm = {radio.noise_dbm:g} is below thermal noise, {thermal_dbm:.1f} dBm in "
            f"{radio.subchannel_mhz:g} MHz, so every rate is too high. Set it to that plus the receiver's noise "
            f"figure, such as {thermal_dbm + 7:.0f}"
        )


def _gas(scenario: Scenario, longest_m: float) -> Iterator[str]:
    for frequency_ghz in dict.fromkeys(scenario.settings.frequencies_ghz().values()):
        if scenario.settings.propagation.gas or frequency_ghz > HIGHEST_GAS_GHZ:
            continue
        db_per_km = gas_db_per_km(frequency_ghz)
        if db_per_km > _OXYGEN_DB_PER_KM or db_per_km * longest_m / 1000 > _NOTABLE_GAS_DB:
            yield (
                f"propagation.gas is off, but at {frequency_ghz:g} GHz oxygen and water vapour take {db_per_km:.3g} dB "
                f"a km, or {db_per_km * longest_m / 1000:.1f} dB over {longest_m:,.0f} m. Set propagation.gas = true"
            )


def _gains(scenario: Scenario) -> Iterator[str]:
    settings = scenario.settings
    if scenario.catalogue is not None:
        patterns = measured_patterns(scenario.catalogue)
        for product in scenario.catalogue.products:
            if product.name in patterns:
                yield from _measured_gain(f"{product.table}.pattern", patterns[product.name])
            elif isinstance(product, Sector) and not product.steered:
                yield from _panel_gain(product)
            else:
                yield from _stated_gain(product.table, product)
    elif scenario.antenna_pattern is not None:
        yield from _measured_gain(str(settings.antenna.pattern), scenario.antenna_pattern)
    else:
        yield from _stated_gain("antenna", settings.antenna)


def _measured_gain(name: str, pattern: AntennaPattern) -> Iterator[str]:
    if pattern.gain_dbi > (most_dbi := directivity_dbi(pattern)) + _ENVELOPE_SLACK_DB:
        yield (
            f"{name}: a pattern of this shape has about {most_dbi:.0f} dBi, and cannot have its gain of "
            f"{pattern.gain_dbi:g} dBi. Check the gain, and that the cuts are losses in dB from the peak"
        )


def _most_gain_dbi(across_deg: float, up_deg: float) -> float:
    return max(10 * math.log10(SQUARE_DEGREES / (across_deg * up_deg)), 0)


def _panel_gain(sector: Sector) -> Iterator[str]:
    up_deg = sector.vertical_beamwidth_deg or sector.beamwidth_deg
    if sector.gain_dbi > (most_dbi := _most_gain_dbi(sector.beamwidth_deg, up_deg)) + _GAIN_SLACK_DB:
        yield (
            f"{sector.table}.gain_dbi = {sector.gain_dbi:g} cannot be: a beam of {sector.beamwidth_deg:g}° by "
            f"{up_deg:g}° has at most {most_dbi:.0f} dBi. Give its own beamwidth_deg and vertical_beamwidth_deg"
        )


def _stated_gain(section: str, antenna: AntennaSettings | Product) -> Iterator[str]:
    if antenna.gain_dbi > (most_dbi := _most_gain_dbi(antenna.beamwidth_deg, antenna.beamwidth_deg)) + _GAIN_SLACK_DB:
        yield (
            f"{section}.gain_dbi = {antenna.gain_dbi:g} cannot be: a beam of {antenna.beamwidth_deg:g}° has at most "
            f"{most_dbi:.0f} dBi. Set {section}.beamwidth_deg to the antenna's own, which is about "
            f"{math.sqrt(0.7 * SQUARE_DEGREES / 10 ** (antenna.gain_dbi / 10)):.2g}"
        )


def _long_paths(scenario: Scenario, longest_m: float) -> Iterator[str]:
    links = f"links may be {longest_m / 1000:,.1f} km long"
    if longest_m > CURVED_FROM_M and scenario.surface is None:
        yield f"{links}, but with no terrain the earth under them is smooth, and has no hills. Name input.terrain"


def doubt_catalogue(scenario: Scenario, catalogue: Catalogue) -> Iterator[str]:
    yield from _bands(scenario, catalogue)
    entries = scenario.settings.products
    for product in catalogue.products:
        if entry := entries.get(product.table):
            yield from _unused_antenna_keys(product, entry)
        if isinstance(product, BandProduct) and isinstance(entry, BandProductEntry):
            yield from _unused_rate_keys(catalogue, product, entry)
            yield from _steps(product, entry, scenario.step_tables.get(product.name))
    for radio in catalogue.radios:
        yield from _radio_budget(scenario, catalogue, radio)
    for sector in catalogue.sectors:
        yield from _sector_budget(scenario, catalogue, sector)
    for client in catalogue.clients:
        yield from _client_bands(catalogue, client)
    if not scenario.sites.is_root.any():
        yield "no site is a root, so the plan must buy all its fibre. If some have fibre, give them the role root"
    yield from _survival(scenario)


def _bands(scenario: Scenario, catalogue: Catalogue) -> Iterator[str]:
    for band in catalogue.bands:
        key = f"bands.{band.name}"
        if band not in map(catalogue.band_of, catalogue.band_products):
            yield f"{key} is the band of no radio or sector. Remove it, or add one for it"
        elif scenario.paths is not None and not len(scenario.paths.at_frequency(band.frequency_ghz)):
            yield f"input.paths has no row at {band.frequency_ghz:g} GHz, so {key} has no links. Add rows for it"
        if band.width_mhz > 1000 * band.frequency_ghz:
            yield f"{key} is {band.width_mhz:g} MHz wide, which is more than its frequency. Check the units of both"


def _unused_antenna_keys(product: Product, entry: ProductEntry) -> Iterator[str]:
    shape = (*PLAIN_ANTENNA, "vertical_beamwidth_deg")
    stated = [key for key, value in entry if key in shape and value is not None]
    if entry.pattern and (stated := [key for key in stated if key != "gain_dbi" or entry.gain_dbi != product.gain_dbi]):
        yield f"{product.table}.pattern counts, and not its {' or '.join(stated)}. Remove one or the other"
    elif isinstance(product, Sector) and product.steered and product.vertical_beamwidth_deg:
        yield f"{product.table}.vertical_beamwidth_deg is not used, since a steered beam is round. Remove it"


def _unused_rate_keys(catalogue: Catalogue, product: BandProduct, entry: BandProductEntry) -> Iterator[str]:
    key, band = product.table, catalogue.band_of(product)
    for width_mhz in sorted(set(entry.channel_mhz) - set(product.channel_mhz)):
        why, remedy = f"does not fit in {room_in(band)}", "widen the band"
        if band.fits(width_mhz):
            why, remedy = f"has no rows in {entry.mcs_table}", "add its rows"
        yield f"{key}.channel_mhz: {width_mhz:g} MHz {why}, and is not used. Remove it, or {remedy}"
    if entry.mcs_table and entry.mcs:
        yield f"{key}.mcs_table counts, and not its mcs. Remove one of them"


def _steps(product: BandProduct, entry: BandProductEntry, table: StepTable | None) -> Iterator[str]:
    if table and not table.widths_mhz and (table.is_in_dbm or table.is_in_mbps) and len(set(entry.channel_mhz)) > 1:
        yield (
            f"{entry.mcs_table}: its Mbit/s or dBm were taken to be for {min(entry.channel_mhz):g} MHz, the narrowest "
            f"channel of {product.table}. Add a column channel_mhz that gives each row's width"
        )
    for sinr_db, bit_per_hz in zip(product.mcs_sinr_db, product.mcs_bit_per_hz, strict=True):
        if bit_per_hz > _STREAMS * math.log2(1 + 10 ** (sinr_db / 10)):
            yield (
                f"{product.table}: {bit_per_hz:g} bit/s/Hz at {sinr_db:g} dB is over Shannon's limit even for two "
                "polarisations. Check that each step is [sinr_db, bit_per_hz], with Mbit/s divided by MHz"
            )
            return


def _radio_budget(scenario: Scenario, catalogue: Catalogue, radio: Radio) -> Iterator[str]:
    gain_db = best_gain_db(scenario, catalogue, radio)
    if shortfall := _shortfall(scenario, catalogue, radio, radio):
        yield f"{radio.table} can close no link: {shortfall}. Check its {_BUDGET_TERMS}"
    elif radio.full_duplex and 0 < (short_db := radio.mcs_sinr_db[0] - gain_db - radio.cancellation_db) < math.inf:
        yield (
            f"{radio.table} can run no link in full duplex: its own signal leaves even the best "
            f"{short_db:.1f} dB short of its first MCS step. Check cancellation_db = {radio.cancellation_db:g}"
        )


def _sector_budget(scenario: Scenario, catalogue: Catalogue, sector: Sector) -> Iterator[str]:
    shortfalls = {other: _shortfall(scenario, catalogue, sector, other) for other in catalogue.partners(sector)}
    clients = [other for other in shortfalls if other is not sector]
    if clients and all(shortfalls[client] for client in clients):
        best = min(clients, key=lambda client: least_path_gain_db(catalogue, sector, client))
        yield (
            f"{sector.table} can reach no client: with {best.table} {shortfalls[best]}. At both ends, check the "
            f"{_BUDGET_TERMS}"
        )
        return
    for other, shortfall in shortfalls.items():
        if shortfall:
            named = "its own kind" if other is sector else other.table
            yield f"{sector.table} can close no link to {named}: {shortfall}. At both ends, check the {_BUDGET_TERMS}"


def _shortfall(scenario: Scenario, catalogue: Catalogue, product: BandProduct, partner: Product) -> str | None:
    """By how much the two fail on the scenario's best link, if they do."""
    short_db = least_gain_db(catalogue, product, partner) - best_gain_db(scenario, catalogue, product, partner)
    if not 0 < short_db < math.inf:
        return None
    reach = f"it reaches {reach_m(scenario, catalogue, product, partner):,.0f} m, and " * (scenario.paths is None)
    return f"{reach}even the best link is {short_db:.1f} dB short of its first MCS step"


def _client_bands(catalogue: Catalogue, client: Client) -> Iterator[str]:
    bands_ghz = [catalogue.band_of(one).frequency_ghz for one in catalogue.sectors if client.name in one.links_to]
    if not bands_ghz:
        yield f"{client.table} is in the links_to of no sector, and is not used. Name it there, or remove it"
    elif max(bands_ghz) > _WIDEST_TUNING * min(bands_ghz):
        yield (
            f"{client.table} is taken to have the same antenna at {min(bands_ghz):g} and at {max(bands_ghz):g} GHz. "
            "Check each sector's links_to, or give each band a client of its own"
        )


def _survival(scenario: Scenario) -> Iterator[str]:
    sites, rules = scenario.sites, scenario.settings.rules
    if rules.survive is None:
        if sites.survive_share is not None and (sites.survive_share > 0).any():
            yield 'the sites\' survive_share is not used without rules.survive. Set that to "link" or "site"'
        elif rules.survive_share < 1:
            yield 'rules.survive_share is not used without rules.survive. Set that to "link" or "site"'
    elif rules.survive == "site" and sites.may_be_root.sum() == 1 and rules.survive_share > 0:
        yield (
            'under rules.survive = "site" the only root may fail, so every site will be exposed. Add a root, give '
            'another site a fibre_cost, or set rules.survive = "link"'
        )
    elif rules.max_neighbours == 1 and rules.survive_share > 0:
        yield "a site needs two links to survive a failure, but rules.max_neighbours is 1. Raise it"
