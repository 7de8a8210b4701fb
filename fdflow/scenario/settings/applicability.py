"""The keys that only one of the two models has a use for, each with what to write in the other."""

_NO_ACCESS = "a catalogue has no access network, so leave its spectrum out of bands.NAME.width_mhz"
_STEPS = "give the rates in radios.NAME.mcs"

PAPER_KEYS = {
    "input.path_gains": "gains differ from band to band, so give input.paths, which has a frequency in each row",
    "radio.frequency_ghz": "set bands.NAME.frequency_ghz",
    "radio.subchannels": "set bands.NAME.width_mhz",
    "radio.subchannel_mhz": "set radios.NAME.channel_mhz",
    "radio.noise_dbm": "set radios.NAME.noise_figure_db",
    "radio.link_power_dbm": "set radios.NAME.max_power_dbm",
    "radio.site_power_dbm": "limit each radio with radios.NAME.max_power_dbm",
    "radio.duplex": "set radios.NAME.full_duplex and bands.NAME.duplexing",
    "radio.cancellation_db": "set radios.NAME.cancellation_db",
    "radio.max_bit_per_hz": _STEPS,
    "radio.shannon_gap_db": _STEPS,
    "radio.mcs_table": "set radios.NAME.mcs_table",
    "radio.max_eirp_dbm": "set bands.NAME.max_eirp_dbm",
    **{f"antenna.{key}": f"set radios.NAME.{key}" for key in ("gain_dbi", "beamwidth_deg", "floor_db", "pattern")},
    **{f"access.{key}": _NO_ACCESS for key in ("subchannels", "limit_dbm", "gain_dbi", "interference_dbm")},
    "cost.link": "set radios.NAME.price",
    "cost.subchannel": "set bands.NAME.price_per_mhz",
    "cost.link_pricing": "set radios.NAME.price, which is for both ends and both directions",
}
CATALOGUE_KEYS = ("rules.survive", "rules.survive_share", "cost.currency")
ADD_A_CATALOGUE = "add [bands.NAME] and [radios.NAME] tables, as `fdflow init --preset operator` writes them"


def foreign_keys(has_catalogue: bool) -> dict[str, str]:
    """Each key that a scenario of this kind cannot have, with why and what to do."""
    if has_catalogue:
        return {
            key: f"has no meaning with a catalogue of radios. Remove it; {remedy}" for key, remedy in PAPER_KEYS.items()
        }
    return dict.fromkeys(CATALOGUE_KEYS, f"needs a catalogue of radios. Remove it, or {ADD_A_CATALOGUE}")
