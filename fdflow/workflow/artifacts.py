"""What a plan's flow run shows in Prefect's UI."""

import base64
import json
import logging
import time
from uuid import UUID

import httpx
from prefect import artifacts
from prefect.client.schemas import objects

from fdflow.engine.options import Progress
from fdflow.engine.record import Record
from fdflow.models.choice import model_of, tabulate
from fdflow.report.digest import served_of
from fdflow.report.tables import Tables
from fdflow.report.text import counted, markdown_text

log = logging.getLogger(__name__)

PROGRESS_EVERY_S = 2.0
MOST_UNSERVED_LISTED = 200


def publish(artifact: artifacts.Artifact) -> UUID:
    """For a flow that is not async, where Prefect creates it at once."""
    created = artifact.create()
    assert isinstance(created, objects.Artifact)
    return created.id


def png_url(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


class ProgressBar:
    def __init__(self) -> None:
        self._id = publish(artifacts.ProgressArtifact(key="progress", progress=0, description="starting"))
        self._shown_at = time.monotonic()

    def show(self, progress: Progress) -> None:
        if progress.fraction >= 1 or time.monotonic() - self._shown_at >= PROGRESS_EVERY_S:
            try:
                artifacts.update_progress_artifact(self._id, 100 * progress.fraction, progress.stage)
            except httpx.HTTPError as error:  # planning can go on without the API
                log.info("Prefect missed an update of the progress: %r", error)
            self._shown_at = time.monotonic()


def publish_plan(record: Record, tables: Tables | None = None, png: bytes | None = None) -> None:
    """`tables` and `png`, the map, are for a caller that has them."""
    if png is None:
        from fdflow.report.picture import map_png  # slow to import, and workers import this module

        png = map_png(tables or tabulate(record))
    name = markdown_text(record.scenario.settings.name)
    clusters = json.loads(record.clusters.round(2).to_json(orient="records"))
    for artifact in (
        artifacts.MarkdownArtifact(
            key="cost-breakdown", markdown=cost_markdown(record), description=f"The cost of {name}"
        ),
        artifacts.TableArtifact(
            key="cluster-table", table=clusters, description=f"The clusters of {name}, as first planned"
        ),
        artifacts.ImageArtifact(key="map", image_url=png_url(png), description=f"The links of {name}"),
    ):
        publish(artifact)


def cost_markdown(record: Record) -> str:
    plan, currency = record.plan, record.scenario.settings.cost.currency
    (n_served, n_sites), digest = served_of(plan), model_of(record.scenario).digest(plan)
    lines = [
        f"# {markdown_text(record.scenario.settings.name)}",
        "",
        f"| item | quantity | cost{', ' * bool(currency)}{markdown_text(currency)} |",
        "|---|---|--:|",
        *(f"| {markdown_text(item)} | {quantity} | {cost:,.2f} |" for item, quantity, cost in digest.costs),
        f"| **total** | | **{plan.cost:,.2f}** |",
        "",
        f"{n_served:,} of {counted(n_sites, 'site')} served.",
    ]
    lines += ["", f"Uses {', '.join(digest.size)}."]
    for label, line in (*digest.money, *(("dear", line) for line in digest.dear_sites)):
        lines += ["", f"{label.capitalize()}: {markdown_text(line)}"]
    if digest.survives:
        lines += ["", f"Survives {digest.survives}."]
    if plan.gap is not None:
        lines += ["", f"Lower bound {plan.lower_bound:,.2f}, gap {plan.gap:.1%}. {markdown_text(record.bound_scope)}"]
    for state, sites in (("unserved", plan.unserved), ("exposed", plan.exposed)):
        if sites:
            lines += ["", f"| {state} site | reason |", "|---|---|"]
        for site in sites[:MOST_UNSERVED_LISTED]:
            reason = plan.reasons[site].reason if site in plan.reasons else ""
            lines.append(f"| {markdown_text(site)} | {markdown_text(reason)} |")
        if len(sites) > MOST_UNSERVED_LISTED:
            lines += ["", "The report lists the rest."]
    return "\n".join(lines)
