"""Named sets of settings, as overrides of the defaults."""

import math
import tomllib
from importlib.resources import files

_TABLES = tomllib.loads((files("fdflow") / "data" / "typical-catalogue.toml").read_text("utf-8"))

TYPICAL_KEYS: dict[str, object] = {
    f"{section}.{name}.{key}": value
    for section, entries in _TABLES.items()
    for name, entry in entries.items()
    for key, value in entry.items()
    if key != "note"
}
TYPICAL_NOTES: dict[str, str] = {
    f"{section}.{name}": entry["note"] for section, entries in _TABLES.items() for name, entry in entries.items()
}
"""What `fdflow init` writes above each table."""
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
        "radio.frequency_ghz": 5.0,
        "radio.subchannels": 8,
        "radio.subchannel_mhz": 20.0,
        "radio.cancellation_db": 110.0,
        "radio.shannon_gap_db": 8.0,
        "radio.max_bit_per_hz": 8.0,
        "radio.fade_margin_db": 3.0,
        "antenna.gain_dbi": 23.0,
        "antenna.beamwidth_deg": 10.0,
        "antenna.floor_db": 30.0,
        "links.max_length_m": 2500.0,
        "cost.link_pricing": "pair",
        "rules.max_hops": 6,
    },
    "operator": {
        "radio.fade_margin_db": 3.0,
        "propagation.rain_mm_per_h": 35.0,
        "propagation.gas": True,
        "links.max_length_m": 500.0,
        "demand.uplink_mbps": 50.0,
        "demand.downlink_mbps": 150.0,
        "cost.currency": "USD",
        "rules.max_hops": 6,
        "rules.survive": "site",
        "rules.survive_share": 0.5,
        **TYPICAL_KEYS,
    },
}
