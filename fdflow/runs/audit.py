"""An audit as a run: traced in this process, and stored as a plan if the verifier accepts what stands."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdflow.core.discards import counting_discards
from fdflow.engine.channels import trace_channels
from fdflow.engine.coordinator import Coordinator
from fdflow.engine.driver import Driver
from fdflow.engine.model import Bound
from fdflow.engine.options import PlanOptions, Progress
from fdflow.engine.planner import begin_run
from fdflow.engine.publish import best_round, publish
from fdflow.engine.record import ClusterRow, RecordOf
from fdflow.models.equipment.audit.as_set import refuse_unless_set
from fdflow.models.equipment.audit.city import AuditedCity
from fdflow.models.equipment.audit.report import AuditTables
from fdflow.models.equipment.audit.result import Audit
from fdflow.models.equipment.city.clusters import NO_CLUSTER
from fdflow.models.equipment.city.run import EquipmentRun
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.runs.jobs import run_in_process
from fdflow.runs.run_folder import AUDIT_NAMES, PLAN_NAME, REPORT_NAME, claim_run, load_for_run
from fdflow.scenario.checks.open_ground import refuse_without_obstacles
from fdflow.scenario.model import Scenario
from fdflow.scenario.statement import Statement
from fdflow.store.run_store import RunStore
from fdflow.store.status import AUDIT

_NO_BOUND = Bound(None, "An audit buys nothing, so it proves no bound.")


class Audited(NamedTuple):
    audit: Audit
    scenario: Scenario


@np.errstate(divide="ignore", invalid="ignore")  # unlike a plan's, a built link may have no gain at all
def audit_here(
    source: Scenario | str | Path,
    run: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, object] = {},
    *,
    overwrite: bool = False,
) -> Audited:
    """Without a `run` folder the store is held in memory, and no report is made."""
    path = None if isinstance(source, Scenario) else source
    scenario = source if isinstance(source, Scenario) else load_for_run(source, overrides, run, overwrite)
    refuse_unless_set(scenario)
    refuse_without_obstacles(scenario.settings)
    options, statement = PlanOptions(), Statement.of(scenario, path, overrides)
    if run is None:
        return Audited(_audited(scenario, RunStore.in_memory(), options, lambda progress: None).audit, scenario)
    with claim_run(run, scenario, options, statement=statement, overwrite=overwrite, purpose=AUDIT) as claimed:
        from fdflow.report.html import render_report  # slow to import

        tables = _audited(claimed.scenario, claimed.store, options, claimed.on_progress)
        audit = tables.audit
        files = dict(zip(AUDIT_NAMES, audit.files(), strict=True)) | {REPORT_NAME: render_report(tables).encode()}
        files |= {PLAN_NAME: audit.plan.to_json().encode()} if audit.plan else {}
        claimed.write_files(replace(tables.record, plan=tables.judgement.as_it_is_served()), files)
    return Audited(audit, claimed.scenario)


def _audited(
    scenario: Scenario, store: RunStore, options: PlanOptions, on_progress: Callable[[Progress], None]
) -> AuditTables:
    begin_run(scenario, store, options, None)
    model = AuditedCity(EquipmentRun(store, scenario))
    with counting_discards() as discards:
        driver = Driver(model.run, run_in_process(store), options, on_progress, discards, buys_links=False)
        with driver.stage("channels"):
            trace_channels(model, driver)
        with driver.stage("coordination"):
            judgement = model.judgement
        if judgement.is_plan and not store.has("plan"):
            Coordinator(model, driver)  # commits the one round
            publish(model, driver, best_round(model), _NO_BOUND)
    running = judgement.as_it_runs()
    record = RecordOf(
        scenario=scenario,
        plan=running,
        site_cluster=np.full(judgement.network.n_sites, NO_CLUSTER),
        clusters=pd.DataFrame(columns=ClusterRow._fields),
        convergence=pd.DataFrame([{"stage": "audit", "elapsed_s": 0.0, "cost": running.cost, "holds": True}]),
        stage_seconds=dict(driver.stage_seconds),
        bound_scope=_NO_BOUND.scope,
    )
    plan = EquipmentPlan(judgement.network, judgement.design, reasons=judgement.reasons) if judgement.is_plan else None
    return AuditTables.of(record, judgement, plan)
