"""CSV tables for installers and buyers."""

import pandas as pd

from fdflow.report.tables import SECTOR_HEADINGS, Tables, rounded
from fdflow.report.text import cell_text

HEADERS: dict[str, bytes | tuple[bytes, ...]] = {
    "links": (
        b"from,to,directed,status,length_m,from_height_m,from_azimuth_deg,",
        b"from,to,radio,status,use,band,centre_mhz,paired_centre_mhz,",
    ),
    "sites": b"id,role,served,lat,lon,ground_m,height_m,uplink_mbps,downlink_mbps,radios,",
    "materials": b"item,description,quantity,unit_price,cost",
    "sectors": ",".join(SECTOR_HEADINGS).encode(),
}
"""How each table starts, by which an earlier export is told from a user's own file."""


def csv_tables(tables: Tables) -> dict[str, bytes]:
    # Costs keep their digits, so that they add up to the plan's.
    named = {"links": rounded(tables.directions), "sites": rounded(tables.sites), "materials": tables.materials}
    return {name: _csv(table) for name, table in (named | {"sectors": rounded(tables.sectors)}).items()}


def _csv(table: pd.DataFrame) -> bytes:
    inert = table.map(lambda cell: cell_text(cell) if isinstance(cell, str) else cell)
    text = inert.to_csv(index=False, lineterminator="\r\n", float_format="%.12g")
    # Excel reads UTF-8 only after a byte order mark, which other programs stumble on; ASCII needs none.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
