"""What differs between two plans of a city."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from fdflow.report.text import counted

Ends = tuple[str, str]
_SETTINGS = ("channel_mhz", "channel", "phase", "power_dbm", "azimuth_deg", "tilt_deg")


@dataclass(frozen=True)
class PlanChanges:
    """A link is the (from, to) of a radio link on the air. All is sorted, and names are as the user typed them."""

    added: tuple[Ends, ...]
    removed: tuple[Ends, ...]
    n_kept: int
    cost_before: float
    cost_after: float
    newly_unserved: tuple[str, ...]
    no_longer_unserved: tuple[str, ...]
    joint: ClassVar[str] = "→"  # between the two ends in a link's name

    @property
    def lists(self) -> dict[str, Sequence[str | tuple[str, ...]]]:
        """Under the headings that people read."""
        return {
            "Newly unserved": self.newly_unserved,
            "No longer unserved": self.no_longer_unserved,
            "Links added": self.added,
            "Links removed": self.removed,
        }

    @property
    def work(self) -> str:
        """What has to be done besides adding and removing links. It holds no name."""
        return ""

    @property
    def cost_change(self) -> float:
        return self.cost_after - self.cost_before

    def __str__(self) -> str:
        """One line that holds no name, so it is safe in any format."""
        return (
            f"{counted(len(self.added), 'link')} added, {len(self.removed):,} removed, {self.n_kept:,} kept"
            f"{', ' * bool(self.work)}{self.work}; "
            f"cost {self.cost_before:,.2f} to {self.cost_after:,.2f} ({self.cost_change:+,.2f})"
        )


@dataclass(frozen=True)
class EquipmentChanges(PlanChanges):
    """Between plans from a catalogue. A link runs both ways, and its ends are in the order of their names."""

    other_radio: tuple[tuple[str, str, str, str], ...]  # kept links: the ends, then the radio before and after
    retuned: tuple[Ends, ...]  # the same radio, with another channel, width, phase, power or sector's aim
    fibre_added: tuple[str, ...]  # among the new roots
    fibre_removed: tuple[str, ...]
    newly_exposed: tuple[str, ...]
    no_longer_exposed: tuple[str, ...]  # and still served
    joint = "↔"

    @property
    def lists(self) -> dict[str, Sequence[str | tuple[str, ...]]]:
        return super().lists | {
            "Newly exposed": self.newly_exposed,
            "No longer exposed": self.no_longer_exposed,
            "Fibre added": self.fibre_added,
            "Fibre removed": self.fibre_removed,
            "Another radio": self.other_radio,
            "Retuned": self.retuned,
        }

    @property
    def work(self) -> str:
        return (
            f"{len(self.other_radio):,} with another radio, {len(self.retuned):,} retuned; "
            f"fibre added at {counted(len(self.fibre_added), 'site')}, removed at {len(self.fibre_removed):,}"
        )


def compare_plans(before: Mapping[str, Any], after: Mapping[str, Any]) -> PlanChanges:
    """Compares two parsed `plan.json` documents. A link that uses only its wire is nothing to build, so is left out.

    If either is from a catalogue, the two directions between two sites are one link in both.
    """
    in_pairs = any("new_roots" in plan for plan in (before, after))
    links_before, links_after = _radio_links(before, in_pairs), _radio_links(after, in_pairs)
    kept = sorted(links_before.keys() & links_after.keys())
    changes = PlanChanges(
        added=tuple(sorted(links_after.keys() - links_before.keys())),
        removed=tuple(sorted(links_before.keys() - links_after.keys())),
        n_kept=len(kept),
        cost_before=float(before["cost"]),
        cost_after=float(after["cost"]),
        newly_unserved=_only_in(after, before, "unserved"),
        no_longer_unserved=_regained(before, after, "unserved"),
    )
    if not in_pairs:
        return changes
    radios = {ends: (_radio(links_before[ends]), _radio(links_after[ends])) for ends in kept}
    return EquipmentChanges(
        **vars(changes),
        other_radio=tuple((*ends, then, now) for ends, (then, now) in radios.items() if then != now),
        retuned=tuple(
            ends
            for ends, (then, now) in radios.items()
            if then == now and _settings(links_before[ends]) != _settings(links_after[ends])
        ),
        fibre_added=_only_in(after, before, "new_roots"),
        fibre_removed=_only_in(before, after, "new_roots"),
        newly_exposed=_only_in(after, before, "exposed"),
        no_longer_exposed=_regained(before, after, "exposed"),
    )


def _radio_links(plan: Mapping[str, Any], in_pairs: bool) -> dict[Ends, list[Mapping[str, Any]]]:
    """The rows of each link. Those of a sector get its aim."""
    sectors = {sector["id"]: sector for sector in plan.get("sectors", ())}
    links: dict[Ends, list[Mapping[str, Any]]] = {}
    for row in plan["links"]:
        is_on_air = row.get("radio") is not None or any(watts > 0 for watts in row.get("power_w", ()))
        if is_on_air:
            ends = row["from"], row["to"]
            links.setdefault(min(ends, ends[::-1]) if in_pairs else ends, []).append(
                {**sectors.get(row.get("sector"), {}), **row}
            )
    return links


def _radio(rows: list[Mapping[str, Any]]) -> str:
    """Both, in the order of their sites' names, where the two ends differ."""
    names = (str(row.get("radio", "the paper's radio")) for row in sorted(rows, key=lambda row: row["from"]))
    return " and ".join(dict.fromkeys(names))


def _settings(rows: list[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {row["from"]: [row.get(name) for name in _SETTINGS] for row in rows}


def _regained(before: Mapping[str, Any], after: Mapping[str, Any], sites: str) -> tuple[str, ...]:
    """Those that have left a list and are served. A site that was deleted from the input has left it too."""
    connected = {*after.get("new_roots", ()), *(row[end] for row in after["links"] for end in ("from", "to"))}
    return tuple(sorted(connected.intersection(_only_in(before, after, sites)).difference(after["unserved"])))


def _only_in(one: Mapping[str, Any], other: Mapping[str, Any], sites: str) -> tuple[str, ...]:
    return tuple(sorted(set(one.get(sites, ())) - set(other.get(sites, ()))))
