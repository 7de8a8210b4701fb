"""Judging the `stages/N/plan.json` that lie beside a plan file."""

from functools import partial

from fdflow.core.buckets import filesystem_of, read_input
from fdflow.core.plans import Violation
from fdflow.models.equipment.files.plan_file import StatedDesign, read_design
from fdflow.models.equipment.verifier import find_stage_violations
from fdflow.models.equipment.verifier.form import find_malformed
from fdflow.models.equipment.verifier.stages import in_stage


def stage_files(plan_file: str, n_stages: int) -> list[str | None]:
    """None for each that is missing."""
    folder = plan_file[: plan_file.rfind("/") + 1]
    paths = (f"{folder}stages/{number}/plan.json" for number in range(1, n_stages + 1))
    return [path if read_input(path, partial(filesystem_of(path).exists, path)) else None for path in paths]


def judge_stages(last: StatedDesign, files: list[str | None]) -> list[Violation]:
    """Each must hold by itself, and grow from the one before within the money so far."""
    if missing := [number for number, path in enumerate(files, 1) if path is None]:
        return [Violation("stages", f"stages/{number}/plan.json", "is missing") for number in missing]
    network = last.network
    stages = [read_design(path, network) for path in files if path]
    is_last = all(
        getattr(stages[-1].claims, key) == getattr(last.claims, key) for key in ("links", "sectors", "unserved")
    )
    violations = [] if is_last else [Violation("stages", "plan", "is not its last stage")]
    for number, stage in enumerate(stages, 1):
        violations += [in_stage(each, number) for each in stage.find_violations() if each.rule != "budget"]
    if any(find_malformed(network, stage.design) for stage in stages):
        return violations
    return violations + find_stage_violations(network, [stage.design for stage in stages])
