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
    "kits": b"site,item,description,quantity,unit_price,cost,currency,part,",
    "orders": b"order,stage,step,site,action,radio,sector,towards,",
}
"""How each table starts, by which an earlier export is told from a user's own file."""


def named_tables(tables: Tables) -> dict[str, pd.DataFrame]:
    """Those that the plan's model has, under the names of `HEADERS`. Money stays as the model gives it."""
    named = {
        "links": rounded(tables.directions),
        "sites": rounded(tables.sites),
        "materials": tables.materials,
        "sectors": rounded(tables.sectors),
        "kits": tables.kits,
        "orders": tables.orders,
    }
    return {name: table for name, table in named.items() if len(table.columns)}


def csv_bytes(table: pd.DataFrame) -> bytes:
    inert = table.map(lambda cell: cell_text(cell) if isinstance(cell, str) else cell)
    text = inert.to_csv(index=False, lineterminator="\r\n", float_format="%.12g")
    # Excel reads UTF-8 only after a byte order mark, which other programs stumble on; ASCII needs none.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
