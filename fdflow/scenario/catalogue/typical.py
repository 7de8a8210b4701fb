"""Bands and radios that are typical of their class, with prices in US dollars. None is a particular product."""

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
