"""What the keys that a stored run lacks, or that its user left out, stood for when it was planned."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from fdflow.scenario.settings.catalogue_keys import ENTRIES


@cache
def earlier_values(store_format: int, table: str = "defaults") -> dict[str, Any]:
    """By key, such as "cost.link" or "bands.*.rejection_db". `table` may name a shipped scenario instead."""
    formats = tomllib.loads((files("fdflow") / "data" / "earlier-settings.toml").read_text("utf-8"))
    values: dict[str, Any] = {}
    for number in sorted(map(int, formats), reverse=True):
        if number >= store_format:
            values |= formats[str(number)].get(table, {})
    return {key: None if value == "none" else value for key, value in values.items()}


def fill_lacking_keys(stored: dict[str, Any]) -> None:
    """Stored settings that lack a key are older than that key, so it gets the earliest value, never today's default."""
    for key, value in earlier_values(1).items():
        section, name = key.partition(".")[0], key.rpartition(".")[2]
        if section in ENTRIES:
            tables = stored.get(section, {}).values()
        else:
            tables = [stored.setdefault(section, {}) if "." in key else stored]
        for table in tables:
            table.setdefault(name, value)
