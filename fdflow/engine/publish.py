"""The last stage: the best round becomes the stored plan, from which a run's record is read."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import pandas as pd

from fdflow.core.errors import FdflowError, InputError
from fdflow.core.plans import PINNED_CONFLICT, Unserved, VerifiedPlan
from fdflow.engine.driver import Driver
from fdflow.engine.model import AnyCityModel, Bound
from fdflow.engine.record import ClusterRow, Record, RecordOf
from fdflow.engine.rounds import Round, Score, Summary, round_name
from fdflow.store.run_store import RunStore


def best_round(model: AnyCityModel) -> Round[Any, Any]:
    """The first with the best score."""
    whole = list(enumerate(_summaries(model.run.store)))[model.n_cluster_waves :]
    ranked = [
        (tuple(one.rank) or Score(0, one.unserved, one.exposed, one.cost).rank, index)
        for index, one in whole
        if one.holds
    ]
    if not ranked:
        raise FdflowError(PINNED_CONFLICT)
    best: Round[Any, Any] = model.run.read_round(min(ranked)[-1])
    return best


def publish(model: AnyCityModel, driver: Driver, best: Round[Any, Any], bound: Bound) -> VerifiedPlan:
    store, summaries, state = driver.run.store, _summaries(driver.run.store), best.state
    plan = model.verify(state, bound, model.explain(state, driver.buys_links))
    discarded = sum((Counter(summary.discarded) for summary in summaries), Counter(driver.take_discards()))
    clusters, whole = [model.cluster_row(name) for name in store.names("clusters")], summaries[model.n_cluster_waves :]
    whole += [best.summary] * model.spends_on_margin
    converging = ("stage", "elapsed_s", "cost", *model.shortfalls, "holds")
    stored = model.plan_to_dataset(state).assign_attrs(
        status=plan.status,
        cost=plan.cost,
        lower_bound=plan.lower_bound,
        bound_scope=bound.scope,
        value_bound=bound.most_value,
        reasons={site: asdict(reason) for site, reason in plan.reasons.items()},
        clusters={name: [getattr(row, name) for row in clusters] for name in ClusterRow._fields},
        convergence={name: [getattr(summary, name) for summary in whole] for name in converging},
        earned={kind: sum(summary.earned.get(kind, 0.0) for summary in summaries) for kind in model.kinds_of_work},
        stage_seconds=dict(driver.stage_seconds),
        parallel_seconds=driver.parallel_seconds,
        batches=driver.batches,
        discarded=dict(sorted(discarded.items())),
    )
    store.commit("plan", stored)
    return plan


def read_record(model: AnyCityModel, verified: VerifiedPlan | None = None) -> Record:
    """Runs the verifier on the stored plan, unless this process has just `verified` it."""
    run = model.run
    if not run.store.has("plan"):
        raise InputError(
            f"The run in {run.store.url} is unfinished. Run the same `fdflow plan` again to resume it. "
            "If it is an audit, its network breaks a rule, and so is no plan."
        )
    stored = run.store.read("plan")
    attrs = stored.attrs
    reasons = {site: Unserved(**reason) for site, reason in attrs["reasons"].items()}
    bound = Bound(attrs["lower_bound"], attrs["bound_scope"], attrs.get("value_bound"))
    return RecordOf(
        scenario=run.scenario,
        plan=verified or model.verify(run.state_from_dataset(stored), bound, reasons),
        site_cluster=stored["cluster"].values,
        clusters=pd.DataFrame(attrs["clusters"]),
        convergence=pd.DataFrame(attrs["convergence"]),
        earned=attrs.get("earned", {}),
        **{name: attrs[name] for name in ("stage_seconds", "parallel_seconds", "bound_scope")},
    )


def _summaries(store: RunStore) -> list[Summary]:
    return [Summary.from_attrs(store.read(round_name(index)).attrs) for index in range(len(store.names("rounds")))]
