"""The headers under which a table of built links gives their settings, such as "Remote TX power (dBm)".

A key is a quantity, such as `power`, or has the unit that it is for in front, such as `to_power`.
"""

from fdflow.scenario.reading.cells import LENGTH_UNITS, POWERS
from fdflow.scenario.reading.schema import DEGREES

MHZ = {"khz": 0.001, "mhz": 1.0, "ghz": 1000.0}
_NAMES = {
    "radio": "radio, radio type, radio model, equipment, model, product, part number",
    "sector": "sector, sector id, sector name, access point",
    "frequency": "frequency, freq, centre, center, centre frequency, center frequency, centre freq, center freq, "
    "tx frequency, tx freq, transmit frequency, channel frequency, frequenz",
    "width": "width, channel width, chan width, channel bandwidth, channel size, bw",
    "channel": "channel, channel number, channel no, chan, ch, kanal",
    "duplex": "duplex",
    "fibre": "fibre",
    "height": "antenna height",
    "phase": "phase, tx phase, polarity",
    "power": "power, tx power, txpower, transmit power, output power, tx level",
    "azimuth": "azimuth, az, bearing, heading, true azimuth, true bearing",
    "tilt": "tilt, uptilt",
    "downtilt": "downtilt, down tilt",
    "measured": "measured, rssi, rsl, level, signal, signal level, signal strength, rx level, rx signal, rx power, "
    "receive level, received level, receive signal, received signal",
}
_QUANTITIES = {name: quantity for quantity, names in _NAMES.items() for name in names.split(", ")}
_QUANTITIES |= dict.fromkeys(["rx frequency", "rx freq", "receive frequency", "paired centre"], "to_frequency")
_BY_UNIT = {
    ("channel", "mhz"): "width",
    ("bandwidth", "mhz"): "width",
    ("tx", "dbm"): "power",
    ("rx", "dbm"): "measured",
}
_OWNERS = {
    word: owner
    for owner, names in {
        "from": "from a local near",
        "to": "to b z remote far",
        "sector": "sector ap",
        "client": "client cpe station",
    }.items()
    for word in names.split()
}
_OF_AN_END = (
    "radio",
    "sector",
    "frequency",
    "phase",
    "power",
    "azimuth",
    "tilt",
    "downtilt",
    "measured",
    "fibre",
    "height",
)
_OWNED = {
    "from": _OF_AN_END,
    "to": _OF_AN_END,
    "sector": ("radio", "power", "azimuth", "tilt", "downtilt", "measured"),
    "client": ("radio", "power", "measured"),
}
_MEASURED = {"measured", "actual", "observed"}

SETTING_KEYS = {quantity: ("", quantity) for quantity in _NAMES} | {
    f"{owner}_{quantity}": (owner, quantity) for owner, quantities in _OWNED.items() for quantity in quantities
}
"""Each with its owner, which may be blank, and its quantity."""
SETTING_KEYS |= {f"{end}_sector_{angle}": (end, angle) for end in ("from", "to") for angle in ("azimuth", "tilt")}
SETTING_COLUMNS = {key: key for key in SETTING_KEYS if key != "radio"}
_UNITS = {"frequency": MHZ, "width": MHZ, "power": POWERS, "measured": POWERS, "height": LENGTH_UNITS}
SETTING_UNITS = {key: _UNITS[quantity] for key, (_, quantity) in SETTING_KEYS.items() if quantity in _UNITS}


def setting_column(parts: list[str]) -> str | None:
    """The key of a header with these words."""
    unit = next((word for word in parts if word in (*MHZ, *POWERS)), "")
    words = [word for word in parts if word not in (*MHZ, *POWERS, *DEGREES, "site", "end", "at")]
    if key := _quantity(words, unit):
        return key
    for owner, rest in ((words[0], words[1:]), (words[-1], words[:-1])) if words else ():
        if (key := f"{_OWNERS.get(owner)}_{_quantity(rest, unit)}") in SETTING_KEYS:
            return key
    return None


def _quantity(words: list[str], unit: str) -> str | None:
    rest = " ".join(word for word in words if word not in _MEASURED)
    quantity = _BY_UNIT.get((rest, unit)) or _QUANTITIES.get(rest)
    if _MEASURED.isdisjoint(words):
        return quantity
    return "measured" if quantity == "measured" or rest in ("", "rx", "received") else None
