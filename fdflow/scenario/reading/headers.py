"""Headers that are put together from words, such as "Elevation AGL (m)". One word that is not known spoils it."""

import re

from fdflow.scenario.reading.schema import DEGREES, UNITS

_PHRASES = {
    r"(above|over) (ground|grade)( level)?|uber grund": "agl",
    r"above (mean )?sea( level)?|amsl|msl|masl|navd ?(88)?|(u |uber )?nh?n": "asl",
    r"above roof(top)?( level)?": "arl",
    r"rad(iation)? cent(er|re)|cent(er|re) ?line|acl|(?<=antenna )cl|(?<=ant )cl": "antenna height",
    r"max(imum)? ant(enna)?": "max",
}
_THINGS = {
    word: thing
    for thing, names in {
        "antenna": "antenna ant radio dish mount mounting install installation",
        "structure": "tower structure max maximum overall",
        "mast": "mast pole",
        "roof": "roof rooftop building bldg",
        "ground": "ground terrain grade",
    }.items()
    for word in names.split()
}
_MEASURES = dict.fromkeys(["height", "ht", "hgt", "hohe"], "height") | dict.fromkeys(
    ["elevation", "elev", "altitude", "alt"], "level"
)
_DATUMS = {"agl", "asl", "arl"}
_HEIGHTS = {  # by what the height counts from, or else by its measure; then by the thing that is measured
    "agl": {"": "height", "antenna": "height", "structure": "structure", "mast": "structure", "roof": "roof"},
    "arl": {"": "mast", "antenna": "mast", "mast": "mast"},
    "asl": {"": "altitude", "antenna": "altitude", "ground": "ground"},
    "height": {"": "height", "antenna": "height", "structure": "structure", "mast": "mast", "roof": "roof"},
    "level": {"": "altitude", "ground": "ground"},  # an antenna's elevation may be its tilt
}
_BUILDING_WORDS = {
    word: meaning
    for meaning, names in {
        "highest": "max maximum maximal maximale highest ridge top apex peak first faitage nok cumbrera colmo",
        "lowest": "min minimum minimal minimale lowest",
        "eaves": "eave eaves gutter trauf traufe gouttiere goot",
        "roof": "roof rooftop toit toiture dach dak",
        "ground": "ground terrain grade sol boden grund gelande maaiveld",
        "level": "z elevation elev altitude alt abs absolute asl b3",  # 3DBAG's b3_h_... are all elevations
        "height": "height ht hgt h hohe hoehe hauteur hoogte altura rel relative agl",
        "": "building bldg",
    }.items()
    for word in names.split()
}
_AXES = dict.fromkeys(["lat", "latitude"], "lat") | dict.fromkeys(["lon", "long", "lng", "longitude"], "lon")
_ANGLE_PARTS = {
    "": {"d", "north", "east", "n", "e", "south", "west", "w"},
    "_min": {"m", "min", "mins", "minute", "minutes"},
    "_sec": {"s", "sec", "secs", "second", "seconds"},
    "_side": {"dir", "direction", "hem", "hemi", "hemisphere", "ref", "ns", "ew", "n s", "e w"},
}
_ENDS = {
    "from": {"from", "a", "1", "tx", "source", "src", "start", "local", "near"},
    "to": {"to", "b", "z", "2", "rx", "target", "dst", "dest", "destination", "remote", "far"},
}
_PLACES = {"site", "node", "end", "side", "point", "endpoint", "tower", "station", "location", "name", "id"}
_LINKS = {"link", "connection", "interface", "backhaul", "transport", "media", "medium"}
_MEDIA = {"type", "kind", "medium", "media", "technology", "tech"}
_PLAIN = {"site", "node", "gps", "of", "the"}


def site_column(parts: list[str]) -> str | None:
    return _angle(_unjoined(parts)) or _height(parts)


def building_column(parts: list[str]) -> str | None:
    """A "top" and "eaves" are elevations. A "ridge" is the highest point, called a height."""
    key = _height(parts)
    if key == "height" or (key == "roof" and not {"roof", "rooftop"} & set(parts)):
        return "height"
    said = {_BUILDING_WORDS.get(word) for word in _in_short(parts)} - {""}
    if None in said or len(said) < 2:
        return None
    if "ground" in said:
        return None if said & {"highest", "roof", "eaves"} else "ground"
    if said & {"eaves", "lowest"}:
        return "eaves" if "level" in said and said & {"eaves", "roof"} else None
    if "level" in said:
        return "top" if said & {"highest", "roof"} else None
    return "ridge" if "highest" in said else None


def link_column(parts: list[str]) -> str | None:
    if parts and parts[-1] in _MEDIA and set(parts[:-1]) <= _LINKS and parts != ["kind"]:  # a map's kind of feature
        return "medium"
    rest = [word for word in parts if word not in _PLACES]
    return next((end for end, names in _ENDS.items() if len(parts) > len(rest) == 1 and rest[0] in names), None)


def counts_from_the_sea(parts: list[str]) -> bool:
    """As the header says, or as KML defines `absolute` and GPX and OpenStreetMap define `ele`."""
    return bool({"asl", "absolute", "ele"} & _in_short(parts))


def angle_among(parts: list[str]) -> tuple[str, str] | None:
    """The key of a header such as SID_LAT_MIN, whose other words are not known; and those words."""
    known = {*_AXES, *DEGREES, *" ".join(name for names in _ANGLE_PARTS.values() for name in names).split()}
    parts = _unjoined(parts)
    key = _angle([word for word in parts if word in known])
    return (key, " ".join(word for word in parts if word not in known)) if key else None


def names_negative_side(parts: list[str]) -> bool:
    """As in "Longitude (°W)", under which 84.1 is -84.1."""
    return parts[-1:] in (["s"], ["south"], ["w"], ["west"])


def _in_short(parts: list[str]) -> set[str]:
    text = " ".join(parts)
    for phrase, short in _PHRASES.items():
        text = re.sub(rf"\b(?:{phrase})\b", short, text)
    return set(text.split()) - UNITS - _PLAIN


def _height(parts: list[str]) -> str | None:
    found = _in_short(parts)
    things = {_THINGS[word] for word in found & _THINGS.keys()}
    bases = found & _DATUMS or {_MEASURES[word] for word in found & _MEASURES.keys()}
    if found - {*_THINGS, *_MEASURES, *_DATUMS} or len(things) > 1 or len(bases) != 1:
        return None
    return _HEIGHTS[bases.pop()].get(things.pop() if things else "")


def _unjoined(parts: list[str]) -> list[str]:
    """Parts such a word as LATSEC."""
    return re.sub(r"\b(lat|long?)(deg|min|sec|dir|hem|ns\b|ew\b)", r"\1 \2", " ".join(parts)).split()


def _angle(parts: list[str]) -> str | None:
    axes = {_AXES[word] for word in parts if word in _AXES}
    rest = " ".join(word for word in parts if word not in {*_AXES, *_PLAIN, *DEGREES})
    if len(axes) != 1:
        return None
    if not rest or (rest == "s" and DEGREES & set(parts)):
        return axes.pop()
    return next((axes.pop() + ending for ending, names in _ANGLE_PARTS.items() if rest in names), None)


ELEVATION_RANGE_M = (-500.0, 9000.0)


GROUND_NAMES = (
    "ground_m, ground elevation, ground elev, ground level, ground height, ground altitude, terrain, base elevation"
)
