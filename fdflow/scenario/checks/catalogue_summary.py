"""What a scenario's catalogue was understood to be."""

import math

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.scenario.catalogue.link_budget import reach_m
from fdflow.scenario.catalogue.products import Band, Catalogue, Radio
from fdflow.scenario.model import Scenario


def describe_catalogue(scenario: Scenario, catalogue: Catalogue) -> dict[str, str]:
    return {
        "bands": "\n".join(_band(band, scenario) for band in catalogue.bands),
        "radios": "\n".join(_radio(scenario, catalogue, radio) for radio in catalogue.radios),
        "fibre": _fibre(scenario),
        "site costs": _site_costs(scenario),
        "survival": _survival(scenario),
    }


def _money(amounts: Floats | float, scenario: Scenario) -> str:
    ends = dict.fromkeys(f"{amount:,.10g}" for amount in (np.min(amounts), np.max(amounts)))
    return f"{' to '.join(ends)} {scenario.settings.cost.currency}".rstrip()


def _band(band: Band, scenario: Scenario) -> str:
    parts = [f"{band.frequency_ghz:g} GHz", f"{band.width_mhz:g} MHz", band.duplexing.upper()]
    parts += [f"EIRP up to {band.max_eirp_dbm:g} dBm"] * math.isfinite(band.max_eirp_dbm)
    parts += [f"{_money(band.price_per_mhz, scenario)} a MHz"] * (band.price_per_mhz > 0)
    return f"{band.name}: {', '.join(parts)}"


def _radio(scenario: Scenario, catalogue: Catalogue, radio: Radio) -> str:
    band, powers_dbm = catalogue.band_of(radio), catalogue.powers_dbm(radio)
    phases = (2 if radio.full_duplex else 1) * band.share_of_time
    parts = [
        f"{_money(radio.price, scenario)} a link in {band.name}{', full duplex' * radio.full_duplex}",
        f"{'/'.join(f'{width:g}' for width in radio.channel_mhz)} MHz",
        f"{powers_dbm[0]} to {powers_dbm[-1]} dBm",
        f"{radio.gain_dbi:g} dBi",
        f"up to {phases * max(radio.channel_mhz) * radio.mcs_bit_per_hz[-1]:,.0f} Mbit/s each way",
        f"reaches {reach_m(scenario.settings, catalogue, radio) / 1000:,.3g} km",
    ]
    return f"{radio.name}: {', '.join(parts)}"


def _fibre(scenario: Scenario) -> str:
    sites = scenario.sites
    if sites.fibre_cost is None or not (is_offered := sites.may_be_root & ~sites.is_root).any():
        return "none on offer"
    return f"on offer at {is_offered.sum():,} of the sites, for {_money(sites.fibre_cost[is_offered], scenario)}"


def _site_costs(scenario: Scenario) -> str:
    sites, costs = scenario.sites, "none"
    if sites.site_cost is not None and (is_paid := sites.site_cost > 0).any():
        costs = f"{_money(sites.site_cost[is_paid], scenario)} at {is_paid.sum():,} of the sites"
    relays = (~sites.is_root & (sites.uplink_mbps + sites.downlink_mbps == 0)).sum()
    return f"{costs}; {relays:,} without demand may serve as relays" if relays else costs


def _survival(scenario: Scenario) -> str:
    rules, own = scenario.settings.rules, scenario.sites.survive_share
    if rules.survive is None:
        return "not asked for"
    failures = "any one link" if rules.survive == "link" else "any one link, site or root"
    n_own = 0 if own is None else np.isfinite(own).sum()
    others = f"; {n_own:,} of the sites state their own share" if n_own else ""
    return f"of {failures}, with {100 * rules.survive_share:g} % of each site's demand{others}"
