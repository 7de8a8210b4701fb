"""A latitude and a longitude that share one cell."""

import re
from contextlib import suppress

from fdflow.scenario.reading.cells import parse_degrees

_BETWEEN_ANGLES = (r"\s*[;/|]\s*", r"\s*,\s+", ",", r"(?<=[NSns])\s*(?=[\dEWew])", r"\s+(?=[EWew])", r"\s+")


def split_position(text: str, lon_first: bool) -> list[str]:
    """The latitude, the longitude and any altitude that share a cell. Letters such as N and E outrank `lon_first`."""
    bare = re.sub(r"(?i)^geo:|\b(lat(itude)?|lo?ng?|longitude)\b\s*[:=]?\s*", "", text[:200].strip("()[] "))
    for separator in _BETWEEN_ANGLES:
        parts = re.split(separator, bare)
        if len(parts) not in (2, 3) or (separator in (",", r"\s+") and not _are_whole_angles(parts[:2])):
            continue
        for lat, lon in (parts[1::-1], parts[:2])[:: 1 if lon_first else -1]:
            with suppress(ValueError):
                parse_degrees(lat, "ns"), parse_degrees(lon, "ew")
                return [lat, lon, *parts[2:]]
    raise ValueError("is not a position such as 48.1372, 11.5756")


def _are_whole_angles(parts: list[str]) -> bool:
    """48,1372 and 48 08 are each one angle, and not two."""
    return not any(part.lstrip("+-").isdecimal() for part in parts)
