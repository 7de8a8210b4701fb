"""Sites as points, links as lines and sectors as wedges (RFC 7946), with the columns of the CSV tables."""

import json
from typing import Any

import pandas as pd

from fdflow.report.export.wedges import wedge_ring
from fdflow.report.tables import Tables, rounded

HEADER = b'{"type": "FeatureCollection", "generator": "fdflow", '


def geojson_document(tables: Tables) -> bytes:
    sites, plan = rounded(tables.sites), tables.record.plan
    places = sites[["lon", "lat"]].to_numpy().tolist()
    lines = [
        [places[sender], places[receiver]] for sender, receiver in zip(tables.senders, tables.receivers, strict=True)
    ]
    sectors = rounded(tables.sectors)
    settings = tables.record.scenario.settings
    document = {
        "type": "FeatureCollection",
        "generator": "fdflow",
        "scenario": settings.name,
        "credit": settings.credit,
        "cost": plan.cost,
        **({"currency": settings.cost.currency} if settings.cost.currency else {}),
        "features": [
            *_features("site", sites.drop(columns=["lat", "lon"]), "Point", places),
            *_features("link", rounded(tables.links), "LineString", lines),
            *_features("sector", sectors, "Polygon", [[wedge_ring(sector)] for sector in sectors.to_dict("records")]),
        ],
    }
    return json.dumps(document, ensure_ascii=False, allow_nan=False).encode() + b"\n"


def _features(kind: str, table: pd.DataFrame, shape: str, coordinates: list[Any]) -> list[dict[str, Any]]:
    rows = json.loads(table.to_json(orient="records"))  # what is missing becomes null
    return [
        {"type": "Feature", "geometry": {"type": shape, "coordinates": where}, "properties": {"kind": kind, **row}}
        for row, where in zip(rows, coordinates, strict=True)
    ]
