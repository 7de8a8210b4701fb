"""JSON that is no GeoJSON: a list of objects, as a database or an API gives it."""

from collections.abc import Iterator
from typing import Any

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.limits import check_limit
from fdflow.scenario.reading.rows import Features, as_cell, table_from_rows, with_wkt_shapes
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import Table, listed

_DEEPEST = 3
_LABELS = ("value", "name", "id", "label")  # an object with one of these stands for it, as {"value": "active"} does
_ONLY_ON_TOP = ("id", "pair", "role", "status", "medium", "from", "to")  # an owner's name is not the site's


def read_records(name: str, part: str | None, documents: list[Any], schema: Schema, findings: Findings) -> Table:
    """The list may be the whole file, one object a line, or inside an object, where the one that fits best is taken."""
    lists = dict(_lists(documents[0] if len(documents) == 1 else documents, "", 0))
    lists = {path: items for path, items in lists.items() if part in (None, path, path.rpartition(".")[2])}
    scores = {path: _score(items, schema) for path, items in lists.items()}
    best = [path for path, score in scores.items() if score == max(scores.values())]
    if not best:
        wanted = f"list {shown(part)}" if part else "list"
        raise InputError(f"{name}: it has no GeoJSON features, and no {wanted} of {schema.subject}. Export it again")
    if len(best) > 1:
        raise InputError(f"{name}: which of {listed(best)} holds the {schema.subject}? Put #NAME after the file's name")
    if others := [path for path, score in scores.items() if path != best[0] and score >= 3]:
        message = (
            f"{name}: only {shown(best[0])} was read, but {listed(others)} may hold {schema.subject} too. Merge them"
        )
        findings.doubt(message)
    items = lists[best[0]]
    check_limit(name, len(items), schema.max_rows, schema.subject)
    if all(isinstance(item, list) for item in items):
        rows = ((number, list(map(as_cell, item))) for number, item in enumerate(items, 1))
        return table_from_rows(name, next(rows), rows, schema, findings)
    features, headers = Features(name, schema), _Headers(schema)
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            findings.fault(f"{name}: not a JSON object. Correct or remove it", f"entry {number}")
        features.add(headers.flattened(item) if isinstance(item, dict) else {}, None)
    return with_wkt_shapes(features.table("entry", None, findings))


def _lists(value: Any, path: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    if isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        yield path, value
    elif isinstance(value, dict) and len(value) > 1 and all(map(_is_record, value.values())):
        yield path, [{"feature id": key} | item for key, item in value.items()]
    elif isinstance(value, dict) and depth < _DEEPEST:
        for key, inner in value.items():
            yield from _lists(inner, f"{path}.{key}".lstrip("."), depth + 1)


def _is_record(value: Any) -> bool:
    return isinstance(value, dict) and not any(
        isinstance(inner, list) and inner and isinstance(inner[0], dict) for inner in value.values()
    )


def _score(items: list[Any], schema: Schema) -> int:
    if isinstance(items[0], list):
        return schema.score(map(str, items[0][:100]))
    headers = _Headers(schema)
    return schema.score({header for item in items[:20] if isinstance(item, dict) for header in headers.flattened(item)})


class _Headers:
    """Names each value of nested objects: {"location": {"lat": 1}} has a `lat`, and all else a dotted path."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._known: dict[tuple[str, ...], str] = {}

    def flattened(self, item: dict[str, Any], above: tuple[str, ...] = ()) -> dict[str, object]:
        flat: dict[str, object] = {}
        for key, value in item.items():
            path = (*above, key)
            if isinstance(value, dict) and len(above) < _DEEPEST:
                flat = self.flattened(value, path) | flat
            elif not above:
                flat[key] = value
            else:
                flat.setdefault(self._known.get(path) or self._known.setdefault(path, self._header(path)), value)
        return flat

    def _header(self, path: tuple[str, ...]) -> str:
        dotted, schema = ".".join(path), self._schema
        if schema.match(dotted):
            return dotted
        if path[-1] in _LABELS and (outer := schema.match(".".join(path[:-1]))) and outer.key in _ONLY_ON_TOP:
            return ".".join(path[:-1]) if path[-1] != "id" or outer.key in ("from", "to") else dotted
        inner = schema.match(path[-1])
        return path[-1] if inner and (inner.key not in _ONLY_ON_TOP or path[:-1] == ("properties",)) else dotted
