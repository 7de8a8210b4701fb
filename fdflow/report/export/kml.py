"""The plan in 3-D for Google Earth: antennas on their masts, links through the air, and sectors as wedges."""

import html
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd

from fdflow.report.colours import ALERT
from fdflow.report.drawing import Wedges
from fdflow.report.export.wedges import wedge_ring
from fdflow.report.tables import Tables, rounded
from fdflow.report.text import one_line

HEADER = b'<?xml version="1.0" encoding="UTF-8"?>\n<!-- Written by fdflow -->\n'
_WEDGE_OPACITY = 64  # of 255
_SITE_STYLES = {"root": ("#ffd43b", 1.1), "site": ("#ffffff", 0.6), "unserved": (ALERT, 1.1)}
_MORE_SITE_STYLES = {
    "fibre": ("#1f9e5a", 1.3),
    "exposed": ("#f28c1b", 1.1),
    "relay": ("#14aebf", 0.6),
    "unused": ("#8795a3", 0.4),
}


def kml_document(tables: Tables) -> bytes:
    scenario = tables.record.scenario
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _add(
        root, "Document", name=one_line(scenario.settings.name), description=_html(scenario.settings.credit)
    )
    drawing, site_rows = tables.draw(), rounded(tables.sites).to_dict("records")
    colouring, line_style = drawing.colouring, next(iter(drawing.colourings))
    used = set(map(_site_style, site_rows))
    site_styles = _SITE_STYLES | {name: style for name, style in _MORE_SITE_STYLES.items() if name in used}
    for name, (colour, scale) in site_styles.items():
        _add_style(
            document, name, {"IconStyle": {"color": _abgr(colour), "scale": scale}, "LabelStyle": {"scale": 0.7}}
        )
    for index, colour in enumerate(colouring.colours):
        _add_style(document, f"{line_style}{index}", {"LineStyle": {"color": _abgr(colour), "width": 3}})
        if drawing.is_spare.any():  # KML has no dashes
            _add_style(document, f"spare{index}", {"LineStyle": {"color": _abgr(colour), "width": 1}})
    for colour in dict.fromkeys(drawing.wedges.colours):
        parts = {"LineStyle": {"color": _abgr(colour)}, "PolyStyle": {"color": _abgr(colour, _WEDGE_OPACITY)}}
        _add_style(document, f"sector{_abgr(colour)}", parts)

    # Without ground levels the plan was made on flat ground, which is wherever the viewer's terrain lies.
    sites = scenario.sites
    mode = "absolute" if sites.ground_m.any() else "relativeToGround"
    antennas = [f"{lon:.7f},{lat:.7f},{z_m:.2f}" for lon, lat, z_m in zip(sites.lon, sites.lat, sites.z_m, strict=True)]

    folder = _add(document, "Folder", name="Sites")
    for site, antenna in zip(site_rows, antennas, strict=True):
        placemark = _add_placemark(folder, site["id"], site, _site_style(site))
        _add(placemark, "Point", extrude=1, altitudeMode=mode, coordinates=antenna)
    folder = _add(document, "Folder", name="Links")
    for row, link in enumerate(rounded(tables.links).to_dict("records")):
        style = f"{'spare' if drawing.is_spare[row] else line_style}{colouring.classes[row]}"
        placemark = _add_placemark(folder, f"{link['from']} {drawing.joint} {link['to']}", link, style)
        _add_data(placemark, link)
        ends = f"{antennas[tables.senders[row]]} {antennas[tables.receivers[row]]}"
        _add(placemark, "LineString", altitudeMode=mode, coordinates=ends)
    if len(tables.sectors):
        _add_wedges(_add(document, "Folder", name="Sectors"), tables, drawing.wedges, mode)
    indent(root, " ")
    return HEADER + tostring(root, encoding="unicode").encode() + b"\n"


def _add_wedges(folder: Element, tables: Tables, wedges: Wedges, mode: str) -> None:
    """Each is level, at the height of its antenna."""
    heights_m = tables.record.scenario.sites.z_m[wedges.site]
    for sector, z_m, colour in zip(rounded(tables.sectors).to_dict("records"), heights_m, wedges.colours, strict=True):
        polygon = _add(
            _add_placemark(folder, sector["id"], sector, f"sector{_abgr(colour)}"), "Polygon", altitudeMode=mode
        )
        ring = " ".join(f"{lon:.7f},{lat:.7f},{z_m:.2f}" for lon, lat in wedge_ring(sector))
        _add(_add(polygon, "outerBoundaryIs"), "LinearRing", coordinates=ring)


def _site_style(site: Mapping[Any, Any]) -> str:
    if not site["served"] or site.get("exposed"):
        return "exposed" if site["served"] else "unserved"
    return "fibre" if site.get("fibre") == "new" else "relay" if site.get("relay_cost", 0) > 0 else str(site["role"])


def _add(parent: Element, tag: str, **children: object) -> Element:
    element = SubElement(parent, tag)
    for name, value in children.items():
        SubElement(element, name).text = str(value)
    return element


def _add_style(document: Element, name: str, parts: Mapping[str, Mapping[str, object]]) -> None:
    style = SubElement(document, "Style", id=name)
    for tag, children in parts.items():
        _add(style, tag, **children)
    _add(style, "BalloonStyle", text="$[description]")  # the usual balloon would also show the name, as HTML


def _add_placemark(folder: Element, name: str, row: Mapping[Any, Any], style: str) -> Element:
    facts = [f"{column}: {_html(text)}" for column, text in _stated(row).items()]
    return _add(folder, "Placemark", name=one_line(name), description="<br/>".join(facts), styleUrl=f"#{style}")


def _add_data(placemark: Element, row: Mapping[Any, Any]) -> None:
    """The columns as a program reads them, so that the links can be given back as built."""
    data = SubElement(placemark, "ExtendedData")
    for column, text in _stated(row).items():
        SubElement(SubElement(data, "Data", name=column), "value").text = one_line(text)


def _stated(row: Mapping[Any, Any]) -> dict[str, str]:
    return {column: str(value) for column, value in row.items() if not pd.isna(value) and value != ""}


def _html(text: str) -> str:
    """A viewer reads a description as HTML once the XML is undone, and takes `$[` for a field to fill in."""
    parts = map(html.escape, one_line(text).split(";"))  # the reader of KML parts a description's facts at `;`
    return "&#59;".join(parts).replace("$", "&#36;")


def _abgr(colour: str, opacity: int = 255) -> str:
    return f"{opacity:02x}" + bytes.fromhex(colour.removeprefix("#"))[::-1].hex()
