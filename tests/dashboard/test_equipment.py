"""Runs that were planned from a catalogue."""

import json

from fdflow.store.status import parse_status
from tests.dashboard.made_runs import CATALOGUE, DAY_S, MARKUP, NOW, Dashboard, equipment_json, status_json, write_run
from tests.dashboard.test_metrics import scrape


def write_two_nights(runs, **latest):
    write_run(runs / "1", equipment_json({"RA": "dish", "AB": "dish"}), started_at=NOW - 2 * DAY_S, **CATALOGUE)
    plan = equipment_json({"RA": "mast", "AB": ("dish", 2, 0)}, exposed=["B"], new_roots=["A"])
    write_run(runs / "2", plan, **CATALOGUE | {"state": "partial", "exposed": 1, "fibre_cost": 900.0} | latest)
    return Dashboard(runs)


def test_the_overview_splits_the_cost_in_five_and_counts_exposed_sites(tmp_path):
    dashboard = write_two_nights(tmp_path)
    words = dashboard.words()
    assert "2,480.50 EUR no change radios 1,600.00, fibre 900.00, sites 100.00, spectrum 80.00, power 0.50" in words
    assert "Exposed sites 1 +1" in words
    assert "subchannels" not in words
    charts = json.loads(dashboard.page("/charts.json", scenario="munich"))
    assert '["700.00", "900.00"]' in json.dumps(charts["cost"])
    assert '"exposed"' in json.dumps(charts["unserved"])


def test_a_comparison_names_the_work_on_kept_links(tmp_path):
    words = write_two_nights(tmp_path).words("/compare")
    assert "on fibre 700.00 EUR 900.00 EUR +200.00" in words
    assert "Newly exposed 1 B Fibre added 1 A Another radio 1 A ↔ R : dish to mast Retuned 1 A ↔ B" in words


def test_two_currencies_are_not_subtracted_and_a_currency_stays_text(tmp_path):
    dashboard = write_two_nights(tmp_path, currency=MARKUP)
    assert "+200.00" not in dashboard.words("/compare")
    assert "other currency" in dashboard.words("/compare")
    assert MARKUP[:12] not in dashboard.page()


def test_runs_of_both_models_share_a_comparison(tmp_path):
    write_run(tmp_path / "1", started_at=NOW - 2 * DAY_S)
    write_run(tmp_path / "2", equipment_json({"RA": "dish"}), **CATALOGUE)
    dashboard = Dashboard(tmp_path)
    assert "on links 2,400.00 – – on radios – 1,600.00 EUR –" in dashboard.words("/compare")
    assert "0 links added, 0 removed, 1 kept" in dashboard.words("/compare")
    assert "Exposed sites 0 –" in dashboard.words()


def test_the_metrics_have_every_part_and_the_currency(tmp_path):
    write_two_nights(tmp_path)
    values = scrape(tmp_path)
    parts = {key[1]: value for key, value in values.items() if key[0] == "plan_part_cost"}
    assert parts == {"radios": 1600, "fibre": 900, "sites": 100, "spectrum": 80, "power": 0.5}
    assert (values["plan_exposed_sites", "munich"], values["previous_plan_exposed_sites", "munich"]) == (1, 0)
    assert values["plan_currency_info", "EUR", "munich"] == values["plan_new_roots", "munich"] == 1
    assert ("plan_subchannels", "munich") not in values


def test_only_a_catalogue_run_writes_the_added_fields():
    paper, catalogue = json.loads(status_json()), json.loads(status_json(**CATALOGUE))
    assert catalogue.keys() - paper.keys() == {"currency", "fibre_cost", "site_cost", "exposed", "new_roots"}
    assert parse_status(json.dumps(catalogue), "run.json").format_version == 1


def test_sectors_are_counted_and_relays_are_a_part_of_the_cost(tmp_path):
    dashboard = write_two_nights(tmp_path, sectors=7, relay_cost=600.0)
    assert "sites 100.00, relays 600.00" in dashboard.words() and "links, 7 sectors and new" in dashboard.words()
    assert "on relays – 600.00 EUR" in dashboard.words("/compare") and "Sectors – 7" in dashboard.words("/compare")
    values = scrape(tmp_path)
    assert (values["plan_sectors", "munich"], values["plan_part_cost", "relays", "munich"]) == (7, 600)
