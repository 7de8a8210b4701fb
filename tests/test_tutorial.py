"""docs/tutorial.md, followed as a reader would: its commands run as written, and its output and claims are compared.

A better search may change the plan, so the figures of a plan need only be near those shown. When they have moved, renew
them, and the pictures with tests/tutorial_pictures.py.
"""

import csv
import os
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest

import fdflow
from tests.servers import clean_env

pytestmark = pytest.mark.system

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
STEPS = re.findall(r"```sh\n(.*?)```(?:\n\n(?:(?!```|## ).)*```text\n(.*?)```)?", PAGE, re.DOTALL)
END_OF_STEP = "--- end of step ---"


class Followed(NamedTuple):
    folder: Path
    printed: list[str]


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    home = tmp_path_factory.mktemp("tutorial")
    (home / "examples").symlink_to(ROOT / "examples")
    script = "".join(f"{commands}echo '{END_OF_STEP}'\n" for commands, _ in STEPS)
    script = 'fdflow() { command fdflow "$@" || test $? = 3; }\n' + script  # a partial plan is no failure
    env = clean_env(home / "prefect", PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    done = subprocess.run(["sh", "-ec", "exec 2>&1\n" + script], cwd=home, env=env, stdout=subprocess.PIPE, text=True)
    assert done.returncode == 0, done.stdout
    return Followed(home / "old-town", done.stdout.split(END_OF_STEP + "\n")[:-1])


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def shown_table(first_column):
    lines = re.search(rf"^\| {first_column} \|.*?\n\n", PAGE, re.MULTILINE | re.DOTALL)[0].strip().splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


def without_figures(text):
    return re.sub(r"\d+(?:[,.]\d+)*(?: links?)?|feasible|optimal|\w+>\w+", "#", text)


def test_each_command_prints_what_is_shown(followed):
    assert sum(bool(shown) for _, shown in STEPS) == PAGE.count("```text")
    for (commands, shown), printed in zip(STEPS, followed.printed, strict=True):
        if re.search("fdflow (plan|verify)", commands):
            shown, printed = without_figures(shown), without_figures(printed)
        lines = iter(printed.splitlines())
        missing = [line for line in shown.splitlines() if line != "..." and line not in lines]
        assert not missing, f"{commands}printed:\n{printed}"


def test_the_rows_and_settings_shown_are_those_of_the_files(followed):
    roofs = rows_of(followed.folder / "roofs.csv")
    assert [row for row in shown_table("Name") if row not in roofs] == []
    assert Counter(row["Type"] for row in roofs) == {"POP": 2, "Customer": 16}
    texts = (followed.folder / "scenario.toml").read_text("utf-8"), re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]
    written, shown = (tomllib.loads(text.replace("# rain_mm_per_h", "rain_mm_per_h")) for text in texts)
    written["radios"] = {"dish-5": {"price": written["radios"]["dish-5"]["price"]}}
    assert all(written[table][key] == value for table in shown for key, value in shown[table].items())


def test_radios_alone_serve_and_protect_every_customer_at_about_the_cost_shown(followed):
    plan = fdflow.load_plan(followed.folder / "run")
    assert (plan.unserved, plan.exposed, plan.new_roots) == ([], [], [])
    assert plan.cost == pytest.approx(float(re.search(r"cost +([\d,.]+) EUR", PAGE)[1].replace(",", "")), rel=0.1)
    n_links = Counter(row["from"] for row in rows_of(followed.folder / "order" / "links.csv"))
    customers = [row["Name"] for row in rows_of(followed.folder / "roofs.csv") if row["Type"] == "Customer"]
    assert min(n_links[name] for name in customers) >= 2


def test_the_report_has_the_sections_that_are_named_and_the_credit(followed):
    report = (followed.folder / "run" / "report.html").read_text("utf-8")
    sections = re.findall(r"\*\*(.*?)\*\*", PAGE)
    assert sections
    assert [name for name in sections if f"<h2>{name}</h2>" not in report] == []
    assert "© OpenStreetMap contributors" in report


def test_the_taller_mast_that_is_advised_opens_the_link(followed, tmp_path):
    height_m = re.search(r"Brewery by [\d.]+ m, to ([\d.]+) m", PAGE)[1]
    for name in ("scenario.toml", "buildings.geojson", "roofs.csv"):
        text = (followed.folder / name).read_text("utf-8")
        (tmp_path / name).write_text(re.sub(r"(Brewery,[\d.]+,[\d.]+,)[\d.]+", rf"\g<1>{height_m}", text), "utf-8")
    command = [sys.executable, "-m", "fdflow", "link", "scenario.toml", "Depot", "Brewery"]
    assert "Radio dish-5 is possible." in subprocess.check_output(command, cwd=tmp_path, text=True)


def test_the_order_list_adds_up_and_the_installers_get_both_ends_of_each_link(followed):
    materials, ends = (rows_of(followed.folder / "order" / name) for name in ("materials.csv", "links.csv"))
    assert set(shown_table("item")[0]) <= set(materials[0])
    assert set(shown_table("from")[0]) <= set(ends[0])
    assert sum(float(row["cost"]) for row in materials) == round(fdflow.load_plan(followed.folder / "run").cost)
    *radios, power = materials
    assert power["item"] == "power"
    assert {row["item"]: 2 * int(row["quantity"]) for row in radios} == Counter(row["radio"] for row in ends)
    assert {(row["from"], row["to"]) for row in ends} == {(row["to"], row["from"]) for row in ends}


def test_overruling_and_growing_change_little_and_the_stages_keep_to_their_money(followed):
    first, overruled, grown, years = (
        fdflow.load_plan(followed.folder / name) for name in ("run", "overruled", "grown", "years")
    )
    channels = [plan.to_dataframe().set_index(["from", "to"])["channel"] for plan in (first, overruled, grown)]
    assert ("Exchange", "Clinic") in channels[0].index.difference(channels[1].index)
    assert len(channels[0].index.symmetric_difference(channels[1].index)) <= 2 * 6
    assert channels[2].reindex(channels[0].index).equals(channels[0])
    assert (grown.unserved, grown.exposed) == (["Chapel"], [])
    assert [stage.cost <= money for stage, money in zip(years.stages, (900, 1800), strict=True)] == [True, True]
    assert 0 < years.stages[0].value < years.value < grown.value
