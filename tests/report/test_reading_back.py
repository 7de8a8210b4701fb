"""Every export reads back, whatever its ids."""

import json

import pytest

from fdflow.runs.export import write_export
from tests.report.records import PLACES, ROWS, make_record
from tests.scenario.files import Project

IDS = {
    "formulas": ["-7", "'-7", "A;-1", "A;'-1", '="x"', "@a; +b", "''=1"],
    "punctuation": ['say "x", y', "#1", "a → b", "from: c; to: d", "<b>&amp;", "$[x]", "a|b"],
    "numbers and blanks": ["007", "7", "1e3", "NA", "-", "none", "1,5"],
}


@pytest.fixture(scope="module", params=IDS)
def record(request):
    return make_record(names=dict(zip(PLACES, IDS[request.param], strict=False)))


def project_keys(record):
    """JSON holds any id as it is."""
    sites = record.scenario.sites
    rows = [
        {"id": name, "lat": lat, "lon": lon} for name, lat, lon in zip(sites.ids, sites.lat, sites.lon, strict=True)
    ]
    return {"sites": json.dumps(rows).encode(), "roots": sites.ids[:1], "open_ground": True}


@pytest.mark.parametrize("kind", ["csv", "geojson", "kml"])
def test_links_and_sites_read_back(record, tmp_path, kind):
    write_export(record, kind, str(path := tmp_path / ("tables" if kind == "csv" else f"plan.{kind}")))
    links, sites = (path / "links.csv", path / "sites.csv") if kind == "csv" else (path, path)
    project, ids = Project(tmp_path), record.scenario.sites.ids
    found = project.load(**project_keys(record), forbidden_links=links).forbidden
    named = dict(zip(PLACES, ids, strict=True))
    used = [[named[end] for end in link.split(">")] for link in ROWS]
    assert set(map(frozenset, used)) == {
        frozenset((ids[a], ids[b])) for a, b in zip(found.senders, found.receivers, strict=True)
    }
    assert project.load(sites=sites).sites.ids == ids


def test_paths_read_back(record, tmp_path):
    write_export(record, "paths", str(path := tmp_path / "paths.csv"))
    paths, n_sites = Project(tmp_path).load(**project_keys(record), paths=path).paths, len(record.scenario.sites.ids)
    assert len(set(paths.pair_keys())) == n_sites * (n_sites - 1) // 2
