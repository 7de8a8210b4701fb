"""results.json, and the same figures as Markdown tables."""

import json
import os
import platform
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from benchmarks.figures import Case, Figure
from fdflow.core.atomic import write_text


class Results:
    """Each part replaces its own earlier results in the folder and leaves the others."""

    def __init__(self, folder: Path) -> None:
        self._json_path, self.markdown_path = folder / "results.json", folder / "results.md"
        self._parts: dict[str, Any] = json.loads(self._json_path.read_bytes()) if self._json_path.exists() else {}

    def begin(self, part: str, summary: str, method: str) -> None:
        date = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
        self._parts[part] = {"summary": summary, "method": method, "hardware": hardware(), "date": date, "cases": []}

    def add(self, part: str, case: Case) -> None:
        self._parts[part]["cases"].append(asdict(case))
        write_text(self._json_path, json.dumps(self._parts, indent=1, ensure_ascii=False) + "\n")
        sections = (_section(name, content) for name, content in self._parts.items())
        write_text(self.markdown_path, "\n\n".join(["# Benchmark results", *sections]) + "\n")


def hardware() -> str:
    cpu_info = Path("/proc/cpuinfo")
    lines = cpu_info.read_text().splitlines() if cpu_info.exists() else []
    model = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())
    return (
        f"{model}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 1e9:.0f} GB, {platform.system()}, "
        f"Python {platform.python_version()}, fdflow {version('fdflow')}"
    )


def _section(name: str, part: dict[str, Any]) -> str:
    """Cases with the same figures share a table."""
    groups: dict[tuple[str, ...], list[Case]] = {}
    for stored in part["cases"]:
        case = Case(stored["name"], [Figure(**figure) for figure in stored["figures"]])
        groups.setdefault(tuple(figure.name for figure in case.figures), []).append(case)
    setting = f"{part['hardware']}; {part['date']}. {part['method']}"
    return "\n\n".join([f"## {name}", part["summary"], *map(_table, groups.values()), setting])


def _table(cases: list[Case]) -> str:
    """Whichever there are more of, cases or figures, run down the page."""
    rows = [["", *(figure.name for figure in cases[0].figures)]]
    rows += [[case.name, *map(str, case.figures)] for case in cases]
    if len(cases) < len(cases[0].figures):
        rows = [list(column) for column in zip(*rows, strict=True)]
    rows.insert(1, ["---"] * len(rows[0]))
    return "\n".join(
        "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in row) + " |" for row in rows
    )
