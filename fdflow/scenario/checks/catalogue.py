"""What a catalogue says that planning will not use, or that is unlikely to be meant."""

import math
from collections.abc import Iterator
from itertools import combinations

from fdflow.scenario.catalogue.link_budget import best_gain_db, least_gain_db, reach_m
from fdflow.scenario.model import Scenario, StepTable
from fdflow.scenario.products import Catalogue, Radio
from fdflow.scenario.settings.catalogue_keys import PLAIN_ANTENNA, RadioEntry

_STREAMS = 2  # one for each polarisation


def doubt_catalogue(scenario: Scenario, catalogue: Catalogue) -> Iterator[str]:
    yield from _bands(scenario, catalogue)
    for radio in catalogue.radios:
        if entry := scenario.settings.radios.get(radio.name):
            yield from _unused_keys(catalogue, radio, entry)
            yield from _steps(radio, entry, scenario.step_tables.get(radio.name))
        yield from _budget(scenario, catalogue, radio)
    if not scenario.sites.is_root.any():
        yield "no site is a root, so the plan must buy all its fibre. If some have fibre, give them the role root"
    yield from _survival(scenario)


def _bands(scenario: Scenario, catalogue: Catalogue) -> Iterator[str]:
    for band in catalogue.bands:
        key = f"bands.{band.name}"
        if band not in map(catalogue.band_of, catalogue.radios):
            yield f"{key} is the band of no radio. Remove it, or add a radio for it"
        elif scenario.paths is not None and not len(scenario.paths.at_frequency(band.frequency_ghz)):
            yield f"input.paths has no row at {band.frequency_ghz:g} GHz, so {key} has no links. Add rows for it"
        if band.width_mhz > 1000 * band.frequency_ghz:
            yield f"{key} is {band.width_mhz:g} MHz wide, which is more than its frequency. Check the units of both"
    for one, other in combinations(catalogue.bands, 2):
        if 1000 * abs(one.frequency_ghz - other.frequency_ghz) < (one.width_mhz + other.width_mhz) / 2 - 1e-6:
            yield (
                f"bands.{one.name} and bands.{other.name} overlap, but no interference between bands is counted. "
                "Give each its own frequency_ghz, or put their radios in one band"
            )


def _unused_keys(catalogue: Catalogue, radio: Radio, entry: RadioEntry) -> Iterator[str]:
    key, band = f"radios.{radio.name}", catalogue.band_of(radio)
    for width_mhz in sorted(set(entry.channel_mhz) - set(radio.channel_mhz)):
        yield (
            f"{key}.channel_mhz: {width_mhz:g} MHz does not fit in bands.{band.name}.width_mhz = {band.width_mhz:g}, "
            "and is not used. Remove it, or widen the band"
        )
    if entry.pattern and (stated := [name for name in PLAIN_ANTENNA if getattr(entry, name) is not None]):
        yield f"{key}.pattern counts, and not its {' or '.join(stated)}. Remove one or the other"
    if entry.mcs_table and entry.mcs:
        yield f"{key}.mcs_table counts, and not its mcs. Remove one of them"


def _steps(radio: Radio, entry: RadioEntry, table: StepTable | None) -> Iterator[str]:
    if table and (table.is_in_dbm or table.is_in_mbps) and len(set(entry.channel_mhz)) > 1:
        yield (
            f"{entry.mcs_table}: its Mbit/s or dBm were taken to be for {min(entry.channel_mhz):g} MHz, the narrowest "
            f"channel of radios.{radio.name}. The columns sinr_db,bit_per_hz hold for every width"
        )
    for sinr_db, bit_per_hz in zip(radio.mcs_sinr_db, radio.mcs_bit_per_hz, strict=True):
        if bit_per_hz > _STREAMS * math.log2(1 + 10 ** (sinr_db / 10)):
            yield (
                f"radios.{radio.name}: {bit_per_hz:g} bit/s/Hz at {sinr_db:g} dB is over Shannon's limit even for two "
                "polarisations. Check that each step is [sinr_db, bit_per_hz], with Mbit/s divided by MHz"
            )
            return


def _budget(scenario: Scenario, catalogue: Catalogue, radio: Radio) -> Iterator[str]:
    gain_db = best_gain_db(scenario, catalogue, radio)
    if math.isinf(gain_db):
        return
    if (short_db := least_gain_db(catalogue, radio) - gain_db) > 0:
        reach = f"it reaches {reach_m(scenario.settings, catalogue, radio):,.0f} m, and " * (scenario.paths is None)
        yield (
            f"radios.{radio.name} can close no link: {reach}even the best is {short_db:.1f} dB short of its first MCS "
            "step. Check its power, gain, noise figure and steps, its band's EIRP limit, the margin and the rain"
        )
    elif radio.full_duplex and (short_db := radio.mcs_sinr_db[0] - gain_db - radio.cancellation_db) > 0:
        yield (
            f"radios.{radio.name} can run no link in full duplex: its own signal leaves even the best "
            f"{short_db:.1f} dB short of its first MCS step. Check cancellation_db = {radio.cancellation_db:g}"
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
