"""Plans one town again and again, on a disk and on MinIO, through faults at random moments.

Exits 1 unless every run ends in the plan of an undisturbed one, no intact commit is computed twice, and no process is
left. The seed fixes the faults and the pauses between them; where in a run they land depends on the machine.
"""

import argparse
import json
import random
import shutil
import sys
import time
from collections import Counter
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from benchmarks.soaking.stack import BUCKET, Stack, running_stack, wait_until
from benchmarks.soaking.trial import Trial
from fdflow.synthetic import generate_city

LONGEST_PAUSE_S = 6.0  # of planning, before a fault
MOST_FAULTS_IN_A_RUN = 13  # a run that is forever being restarted would take them all


@dataclass
class Tally:
    faults: Counter[str] = field(default_factory=Counter)
    runs: Counter[str] = field(default_factory=Counter)
    other_plans: list[str] = field(default_factory=list)
    computed_twice: list[str] = field(default_factory=list)
    commits_cut: int = 0
    jobs_set_aside: int = 0
    commands_failed: int = 0
    processes_left: int = 0
    minutes: float = 0.0


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="a new folder, for runs, logs, soak.json"
    )
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sites", type=int, default=40)
    parser.add_argument("--minio", default="minio", metavar="PROGRAM", help="`make servers` installs one")
    args = parser.parse_args()
    if not shutil.which(args.minio):
        parser.error(f"there is no program {args.minio}. Run `make servers`, and give --minio .servers/bin/minio")
    if args.out.exists():
        parser.error(f"{args.out} exists. Give a new folder")
    return args


def disturb(trial: Trial, chance: random.Random, n_faults: int, storage: str, tally: Tally) -> None:
    """Until the run ends or the tally has `n_faults`."""
    while tally.faults.total() < n_faults:
        trial.stack.wait_until_healthy()
        wait_until(lambda: trial.is_finished() or trial.is_planning(), f"{trial.run} to plan")
        time.sleep(chance.uniform(0, LONGEST_PAUSE_S))
        if trial.is_finished():
            return
        if trial.is_planning():
            name, fault = chance.choice(list(trial.faults().items()))
            print(f"{time.strftime('%X')} {trial.run}: {name}", flush=True)
            fault()
            tally.faults[f"{name}, {storage}"] += 1


def soak(stack: Stack, scenario: Path, args: argparse.Namespace, tally: Tally) -> None:
    folder, chance = scenario.parents[1], random.Random(args.seed)
    expected = Trial(stack, scenario, str(folder / "undisturbed"), folder / "undisturbed.log", chance).finish()
    for number in count():
        if tally.faults.total() >= args.faults:
            return
        storage, runs = ("MinIO", f"s3://{BUCKET}") if number % 2 == 0 else ("disk", folder)
        trial = Trial(stack, scenario, f"{runs}/run-{number}", folder / f"run-{number}.log", chance)
        try:
            disturb(trial, chance, min(args.faults, tally.faults.total() + MOST_FAULTS_IN_A_RUN), storage, tally)
            stack.wait_until_healthy()
            tally.other_plans += [trial.run] * (trial.finish() != expected)
            tally.processes_left += trial.processes_left()
        finally:
            trial.command.kill()
        tally.runs[storage] += 1
        tally.computed_twice += [f"{trial.run}: {name}" for name in trial.computed_twice()]
        tally.commits_cut += len(trial.cut)
        tally.jobs_set_aside += trial.set_aside().total()
        tally.commands_failed += trial.n_failures


def main() -> int:
    args, tally, began_at = parse_arguments(), Tally(), time.monotonic()
    folder = args.out.resolve()
    scenario = generate_city(folder / "town", args.sites)
    try:
        with running_stack(folder, str(Path(shutil.which(args.minio) or "").resolve())) as stack:
            soak(stack, scenario, args, tally)
        time.sleep(1)
        tally.processes_left += sum(len(program.survivors()) for program in stack.programs)
    finally:
        tally.minutes = round((time.monotonic() - began_at) / 60, 1)
        figures = json.dumps(vars(tally), indent=1, sort_keys=True)
        (folder / "soak.json").write_text(figures)
        print(figures)
    return 1 if tally.other_plans or tally.computed_twice or tally.processes_left else 0


if __name__ == "__main__":
    sys.exit(main())
