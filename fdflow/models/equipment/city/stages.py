"""The stages in their order, and the stored plan that they end in."""

from collections import Counter
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from fdflow.core.errors import FdflowError
from fdflow.core.plans import Unserved
from fdflow.engine.driver import Driver
from fdflow.engine.stored import StoredRun
from fdflow.models.equipment.city.bound import prove_bound
from fdflow.models.equipment.city.coordinator import Coordinator
from fdflow.models.equipment.city.earlier import earlier_design
from fdflow.models.equipment.city.partition import NO_CLUSTER, Partition, divide
from fdflow.models.equipment.city.rounds import Round
from fdflow.models.equipment.cluster import best_step
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.steps import design_to_dataset, steps_from_dataset
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.reasons import explain
from fdflow.models.equipment.solve import PINNED_CONFLICT
from fdflow.models.paper.city.method import Bound
from fdflow.models.paper.stages.publish import CLUSTER_COLUMNS
from fdflow.models.shared.remedies import with_equipment_remedies
from fdflow.store.run_store import RunStore

_CONVERGENCE_COLUMNS = ("stage", "elapsed_s", "cost", "unserved", "exposed", "holds")
_KINDS_OF_WORK = ("fibre", "spectrum", "search", "milp", "windows")


def plan_equipment(driver: Driver, previous: RunStore | None, buys_radios: bool) -> None:
    store = driver.run.store
    with driver.stage("clusters"):
        if not store.has("partition"):
            store.commit("partition", divide(driver, earlier_design(driver.run.network, previous)).to_dataset())
        partition = Partition.from_dataset(store.read("partition"))
        coordinator = Coordinator(driver, partition)
        coordinator.plan_clusters()
    with driver.stage("coordination"):
        coordinator.run_waves()
    final = coordinator.now  # no round is worse than the one before it
    if not final.summary.holds:
        raise FdflowError(PINNED_CONFLICT)
    with driver.stage("bound"):
        bound = prove_bound(driver, coordinator.index, final)
    plan = EquipmentPlan(driver.run.network, final.design, bound.value, _reasons(driver.run, final.design, buys_radios))
    driver.run.verified_equipment = plan
    store.commit("plan", _plan_dataset(driver, plan, partition, bound))


def _reasons(run: StoredRun, design: Design, buys_radios: bool) -> dict[str, Unserved]:
    reasons = explain(run.network, design)
    if buys_radios:
        return with_equipment_remedies(run.scenario, run.network, design, reasons)
    remedy = "Plan again with these links as input.built_links."
    return {site: replace(reason, remedy=remedy) for site, reason in reasons.items()}


def _plan_dataset(driver: Driver, plan: EquipmentPlan, partition: Partition, bound: Bound) -> xr.Dataset:
    store, network, design = driver.run.store, plan.network, plan.design
    summaries = [Round.read(store, index).summary for index in range(len(store.names("rounds")))]
    discarded = sum((Counter(summary.discarded) for summary in summaries), Counter(driver.take_discards()))
    rows, whole = [_cluster_row(store, name) for name in store.names("clusters")], summaries[partition.n_turns :]
    ids, ends = np.array(network.site_ids, object), network.ends[design.links]
    radio_names = np.array([*(radio.name for radio in network.catalogue.radios), ""], object)
    return (
        design_to_dataset(design)
        .assign(
            cluster=("site", np.where(network.is_root, NO_CLUSTER, partition.cluster)),
            radio_name=("link", radio_names[design.radio]),
        )
        .assign_coords({"site": ids, "from": ("link", ids[ends[:, 0]]), "to": ("link", ids[ends[:, 1]])})
        .assign_attrs(
            status=plan.status,
            cost=plan.cost,
            lower_bound=plan.lower_bound,
            bound_scope=bound.scope,
            reasons={site: asdict(reason) for site, reason in plan.reasons.items()},
            clusters={name: [row[name] for row in rows] for name in CLUSTER_COLUMNS},
            convergence={name: [getattr(summary, name) for summary in whole] for name in _CONVERGENCE_COLUMNS},
            earned={kind: sum(summary.earned.get(kind, 0.0) for summary in summaries) for kind in _KINDS_OF_WORK},
            stage_seconds=dict(driver.stage_seconds),
            parallel_seconds=driver.parallel_seconds,
            batches=driver.batches,
            discarded=dict(sorted(discarded.items())),
        )
    )


def _cluster_row(store: RunStore, name: str) -> dict[str, Any]:
    stored, is_member = store.read(f"{name}/iterations"), store.read(f"{name}/positions")["is_member"].values
    steps = steps_from_dataset(stored)
    best = best_step(steps)
    found = best_step([step for step in steps if step.stage != "milp"]) or best
    return {
        "cluster": int(name.rpartition("/")[2]),
        "sites": int(is_member.sum()),
        "roots": int((~is_member).sum()),
        "links": int(best.design.has_radio.sum()) if best else 0,
        "unserved": best.design.n_unserved if best else int(is_member.sum()),
        "search_cost": found.cost if found else 0.0,
        "milp_cost": best.cost if best else 0.0,
        "solve_s": stored.attrs["solve_s"],
    }
