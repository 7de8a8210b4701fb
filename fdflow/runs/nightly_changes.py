"""What a scheduled run changed, as `changes.json` and as Markdown for Prefect."""

import json
from collections.abc import Sequence
from dataclasses import asdict

from fdflow.report.changes import PlanChanges
from fdflow.report.text import markdown_text

CHANGES_NAME = "changes.json"
MOST_LISTED = 200  # Prefect's UI chokes on a long artifact


def changes_json(changes: PlanChanges, previous: str | None) -> str:
    return json.dumps({"previous": previous, **asdict(changes), "cost_change": changes.cost_change}, indent=1) + "\n"


def changes_markdown(changes: PlanChanges, previous: str | None) -> str:
    lists = {heading: [_entry(each, changes.joint) for each in found] for heading, found in changes.lists.items()}
    title = f"# Changes since {previous}" if previous else "# The first plan"
    return "\n\n".join([title, f"{changes}.", *(_section(*item) for item in lists.items() if item[1])]) + "\n"


def _entry(entry: str | tuple[str, ...], joint: str) -> str:
    """A site; a link's two ends; or those with what it was and what it is now."""
    if isinstance(entry, str):
        return entry
    return f" {joint} ".join(entry[:2]) + (f": {' to '.join(entry[2:])}" if entry[2:] else "")


def _section(heading: str, names: Sequence[str]) -> str:
    lines = [markdown_text(name) for name in names[:MOST_LISTED]]
    if len(names) > MOST_LISTED:
        lines.append(f"and {len(names) - MOST_LISTED:,} more, in {CHANGES_NAME}")
    return f"## {heading}\n\n" + "\n".join(f"- {line}" for line in lines)
