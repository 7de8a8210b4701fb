"""What differs between two plans of a city."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fdflow.report.text import counted


@dataclass(frozen=True)
class PlanChanges:
    """A link is the (from, to) of a radio link on the air. All is sorted, and names are as the user typed them."""

    added: tuple[tuple[str, str], ...]
    removed: tuple[tuple[str, str], ...]
    n_kept: int
    cost_before: float
    cost_after: float
    newly_unserved: tuple[str, ...]
    no_longer_unserved: tuple[str, ...]

    @property
    def cost_change(self) -> float:
        return self.cost_after - self.cost_before

    def __str__(self) -> str:
        """One line that holds no name, so it is safe in any format."""
        return (
            f"{counted(len(self.added), 'link')} added, {len(self.removed):,} removed, {self.n_kept:,} kept; "
            f"cost {self.cost_before:,.2f} to {self.cost_after:,.2f} ({self.cost_change:+,.2f})"
        )


def compare_plans(before: Mapping[str, Any], after: Mapping[str, Any]) -> PlanChanges:
    """Compares two parsed `plan.json` documents. A link that uses only its wire is nothing to build, so is left out."""
    links_before, links_after = _radio_links(before), _radio_links(after)
    unserved_before, unserved_after = set(before["unserved"]), set(after["unserved"])
    return PlanChanges(
        added=tuple(sorted(links_after - links_before)),
        removed=tuple(sorted(links_before - links_after)),
        n_kept=len(links_before & links_after),
        cost_before=float(before["cost"]),
        cost_after=float(after["cost"]),
        newly_unserved=tuple(sorted(unserved_after - unserved_before)),
        no_longer_unserved=tuple(sorted(unserved_before - unserved_after)),
    )


def _radio_links(plan: Mapping[str, Any]) -> set[tuple[str, str]]:
    return {(link["from"], link["to"]) for link in plan["links"] if any(power_w > 0 for power_w in link["power_w"])}
