"""Named sets of settings, as overrides of the defaults."""

import math
import tomllib
from importlib.resources import files
from typing import Any

from fdflow.core.errors import InputError

_TYPICAL, _REGIONS = (
    tomllib.loads((files("fdflow") / "data" / name).read_text("utf-8"))
    for name in ("typical-catalogue.toml", "regions.toml")
)
REGIONS = tuple(_REGIONS)
CATALOGUE_PRESETS = tuple(_TYPICAL["presets"])


def _catalogue(preset: str, region: str | None) -> dict[str, Any]:
    """By key, such as "bands.5ghz.blocks". The key `note` is the comment above its table."""
    return {
        f"{section}.{name}.{key}": value
        for tables in (_TYPICAL, _REGIONS[region] if region else {})
        for section, names in _TYPICAL["presets"].get(preset, {}).items()
        for name in names
        for key, value in tables.get(section, {}).get(name, {}).items()
    }


PAPER_PHYSICS: dict[str, object] = {
    "radio.fade_margin_db": 0.0,
    "propagation.raster_walls": False,
    "propagation.side_lobes": False,
    "propagation.all_edges": False,
    "propagation.clutter_m": 0.0,
    "propagation.gas": False,
    "propagation.rain_mm_per_h": 0.0,
    "propagation.multipath": False,
}
"""The paper has no weather and no margin, and its antennas have a flat floor."""
PRESETS: dict[str, dict[str, object]] = {
    "paper": {
        **PAPER_PHYSICS,
        "radio.frequency_ghz": 5.0,
        "radio.subchannels": 8,
        "radio.subchannel_mhz": 20.0,
        "radio.noise_dbm": -97.0,
        "radio.link_power_dbm": 30.0,
        "radio.site_power_dbm": 30.0,
        "radio.duplex": "full",
        "radio.cancellation_db": math.inf,
        "antenna.gain_dbi": 13.0,
        "antenna.beamwidth_deg": 15.0,
        "antenna.floor_db": 25.0,
        "cost.link_pricing": "direction",
    },
    "practical": {
        "radio.frequency_ghz": 5.5,
        "radio.subchannels": 8,
        "radio.subchannel_mhz": 20.0,
        "radio.cancellation_db": 110.0,
        "radio.shannon_gap_db": 8.0,
        "radio.max_bit_per_hz": 8.0,
        "antenna.gain_dbi": 23.0,
        "antenna.beamwidth_deg": 10.0,
        "antenna.floor_db": 30.0,
        "cost.link_pricing": "pair",
        "rules.max_hops": 6,
    },
    "operator": {
        "demand.uplink_mbps": 50.0,
        "demand.downlink_mbps": 150.0,
        "cost.currency": "USD",
        "rules.max_hops": 6,
        "rules.survive": "site",
        "rules.survive_share": 0.5,
    },
    "wisp": {
        "demand.uplink_mbps": 5.0,
        "demand.downlink_mbps": 25.0,
        "cost.relay": 600.0,
        "cost.currency": "USD",
        "rules.max_hops": 6,
        "bands.5ghz.phase_share": 0.75,
    },
    "mesh": {
        "demand.uplink_mbps": 25.0,
        "demand.downlink_mbps": 100.0,
        "cost.relay": 400.0,
        "cost.currency": "USD",
        "rules.max_hops": 6,
    },
}
"""Those of `CATALOGUE_PRESETS` also have bands and products."""


def preset_keys(preset: str, region: str | None) -> dict[str, object]:
    if region and preset not in CATALOGUE_PRESETS:
        raise InputError(
            f"--region sets the bands of a catalogue, and --preset {preset} has none. Leave one of them out"
        )
    catalogue = {key: value for key, value in _catalogue(preset, region).items() if not key.endswith(".note")}
    return catalogue | PRESETS[preset]


def table_notes(preset: str, region: str | None) -> dict[str, str]:
    """What `fdflow init` writes above all the bands, and above each band and product."""
    keys = {"bands.note": spectrum_note(region)} | _catalogue(preset, region)
    return {key.removesuffix(".note"): text for key, text in keys.items() if key.endswith(".note")}


def spectrum_note(region: str | None) -> str:
    return str((_REGIONS[region] if region else _TYPICAL)["note"])
