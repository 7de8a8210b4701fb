"""What a scheduled run changed, as `changes.json` and as Markdown for Prefect."""

import json
from collections.abc import Sequence
from dataclasses import asdict

from fdflow.report.changes import EquipmentChanges, PlanChanges
from fdflow.report.text import markdown_text

CHANGES_NAME = "changes.json"
MOST_LISTED = 200  # Prefect's UI chokes on a long artifact


def changes_json(changes: PlanChanges, previous: str | None) -> str:
    return json.dumps({"previous": previous, **asdict(changes), "cost_change": changes.cost_change}, indent=1) + "\n"


def changes_markdown(changes: PlanChanges, previous: str | None) -> str:
    joint = " ↔ " if isinstance(changes, EquipmentChanges) else " → "
    lists: dict[str, Sequence[str]] = {
        "Links added": [joint.join(ends) for ends in changes.added],
        "Links removed": [joint.join(ends) for ends in changes.removed],
        "Newly unserved": changes.newly_unserved,
        "No longer unserved": changes.no_longer_unserved,
    }
    if isinstance(changes, EquipmentChanges):
        lists |= {
            "Another radio": [f"{one}{joint}{other}: {then} to {now}" for one, other, then, now in changes.other_radio],
            "Retuned": [joint.join(ends) for ends in changes.retuned],
            "Fibre added": changes.fibre_added,
            "Fibre removed": changes.fibre_removed,
            "Newly exposed": changes.newly_exposed,
            "No longer exposed": changes.no_longer_exposed,
        }
    title = f"# Changes since {previous}" if previous else "# The first plan"
    return "\n\n".join([title, f"{changes}.", *(_section(*item) for item in lists.items() if item[1])]) + "\n"


def _section(heading: str, names: Sequence[str]) -> str:
    lines = [markdown_text(name) for name in names[:MOST_LISTED]]
    if len(names) > MOST_LISTED:
        lines.append(f"and {len(names) - MOST_LISTED:,} more, in {CHANGES_NAME}")
    return f"## {heading}\n\n" + "\n".join(f"- {line}" for line in lines)
