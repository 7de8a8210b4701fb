"""Marking links and sites in a real browser, and planning with the marks."""

import json
import shlex
import subprocess
import sys

from playwright.sync_api import expect

from fdflow.models.choice import tabulate
from fdflow.report.html import render_report
from fdflow.report.origin import Command, Origin
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import parse_overrides
from tests.dashboard.made_runs import dashboard_process, write_run
from tests.report.browser import IN_BROWSER, download_marks, drawn, find
from tests.report.equipment_records import make_equipment_record, write_town

pytestmark = IN_BROWSER


def mark(page, site, label, far_end=None):
    find(page, site)
    if far_end:
        page.locator("#details table .place", has_text=far_end).filter(has_text="↔").last.click()
    page.get_by_role("button", name=label, exact=True).click()


def run_in_shell(command, folder):
    command = command.replace("fdflow", f"{shlex.quote(sys.executable)} -m fdflow", 1) + " --workers 1"
    done = subprocess.run(["sh", "-c", command], cwd=folder, capture_output=True, text=True)
    assert done.returncode in (0, 3), done.stderr


def links_of(run):
    return {frozenset((row["from"], row["to"])) for row in json.loads((run / "plan.json").read_text())["links"]}


def pairs(scenario, table):
    ids = scenario.sites.ids
    return {frozenset((ids[one], ids[other])) for one, other in zip(table.senders, table.receivers, strict=True)}


def test_a_link_that_is_marked_never_is_gone_once_the_shown_command_has_run(open_report, tmp_path):
    (tmp_path / "my town").mkdir()
    write_town(tmp_path / "my town", {"A": "-7"})
    settings = "--set input.open_ground=true --set rules.survive=none"
    run_in_shell(f"fdflow plan 'my town/scenario.toml' --out runs/first {settings}", tmp_path)
    (link, *_) = sorted(sorted(link) for link in links_of(tmp_path / "runs/first") if "-7" in link)
    assert str(tmp_path) not in (tmp_path / "runs/first/report.html").read_text("utf-8")
    with open_report(tmp_path / "runs/first/report.html") as page:
        mark(page, "-7", "Never", far_end=link[1])
        assert list(download_marks(page, tmp_path)) == ["first-v2-never.csv"]
        run_in_shell(page.inner_text("#mark-command"), tmp_path)
    assert frozenset(link) not in links_of(tmp_path / "runs/first-v2")
    with open_report(tmp_path / "runs/first-v2/report.html") as page:
        expect(page.locator("#changes")).to_contain_text(f"-7 ↔ {link[1]}")
        mark(page, "E", "Drop")
        assert list(download_marks(page, tmp_path)) == ["first-v3-never.csv", "first-v3-drop.csv"]
        expect(page.locator("#mark-command")).to_contain_text(f"--from runs/first-v2 --out runs/first-v3 {settings}")


def test_marks_add_to_what_the_run_was_told_and_any_id_reads_back(open_report, tmp_path):
    names = {"A": "A;-1", "B": '=B, "north"', "C": "007", "N": "Größe"}
    (tmp_path / "never.csv").write_text("from,to\nGröße,U\n", "utf-8")
    (tmp_path / "keep.csv").write_text("from,to\nR,L\n")
    told = {"input.forbidden_links": "never.csv", "input.required_links": "keep.csv"}
    origin = Origin(Command(overrides=(("name", "Tom's $HOME"),), incomplete=()))
    with open_report(make_equipment_record(tmp_path, overrides=told, names=names), origin=origin) as page:
        expect(page.locator("#marks")).to_be_hidden()
        mark(page, names["A"], "Keep", far_end=names["B"])
        page.get_by_role("button", name="Never").click()
        mark(page, names["C"], "Keep", far_end=names["B"])
        mark(page, names["N"], "Drop")
        mark(page, "U", "Drop")
        page.locator("#mark-list .undo").last.click()
        expect(page.locator("#mark-list b")).to_have_text(["never", "keep", "drop"])
        assert [len(drawn(page, f"{kind} links", "x0")) for kind in ("never", "keep")] == [1, 2]
        texts, words = download_marks(page, tmp_path), shlex.split(page.inner_text("#mark-command"))
    assert words[:7] == ["fdflow", "plan", "scenario.toml", "--from", "run", "--out", "run-v2"]
    assert not any('"=' in text or ";-" in text for text in texts.values())
    scenario = load_scenario(tmp_path / "scenario.toml", parse_overrides(words[8::2]))
    assert scenario.settings.name == "Tom's $HOME"
    assert pairs(scenario, scenario.forbidden) == {frozenset((names["N"], "U")), frozenset((names["A"], names["B"]))}
    assert pairs(scenario, scenario.required) == {frozenset("RL"), frozenset((names["C"], names["B"]))}
    assert sorted(map(str, scenario.required.values)) == ["2.0", "2.0", "nan", "nan"]  # the beam, and any radio
    assert [scenario.sites.ids[site] for site in scenario.sites.is_dropped.nonzero()[0]] == [names["N"]]


def test_no_marks_are_offered_that_the_next_plan_would_refuse(open_report, tmp_path):
    (tmp_path / "keep.csv").write_text("from,to\nR,A\n")
    told = {"input.required_links": "keep.csv", "links.pin_built": True}
    with open_report(make_equipment_record(tmp_path, overrides=told)) as page:
        mark(page, "A", "Drop")
        expect(page.locator("#mark-list")).to_contain_text("no longer keep")
        expect(page.locator("#mark-command")).to_contain_text("--set input.required_links=none")
        find(page, "L")
        page.locator("#details .place", has_text="L ↔ D").last.click()
        expect(page.locator("#details")).to_contain_text("It is pinned")
        expect(page.locator(".overrule")).to_have_count(0)


def test_search_and_marks_work_in_the_dashboards_sandbox(open_report, tmp_path):
    record = make_equipment_record(tmp_path, names={"A": "Église", "B": "Vieille eglise", "C": "Tromsø"})
    (write_run(tmp_path / "runs/a") / "report.html").write_text(render_report(tabulate(record)), "utf-8")
    with open_report(record) as offline, dashboard_process(tmp_path / "runs") as dashboard:
        page = offline.context.browser.new_page()
        page.goto(dashboard.url)
        page.goto(page.get_by_role("link", name="Report").first.evaluate("link => link.href"))
        page.wait_for_selector("body[data-ready]")
        assert page.evaluate("origin") == "null"
        page.get_by_label("Find a site").fill("EGLI")
        expect(page.locator("#matches .place")).to_have_text(["Église", "Vieille eglise"])
        page.locator("#matches .place").last.click()
        expect(page.locator("#details h3")).to_have_text("Vieille eglise")
        mark(page, "tromso", "Drop")
        assert download_marks(page, tmp_path) == {"run-v2-drop.csv": '\ufeffid\n"Tromsø"\n'}
        page.close()
