"""The inputs, the folder for runs, and the commands that every part uses."""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import fdflow
from benchmarks.figures import Figure, must_hold
from benchmarks.process import Outcome, measure
from fdflow.cli.arguments import DONE, FAILED, PARTIAL

BUNDLED = Path(fdflow.__file__).parent / "data" / "munich"
WORKERS = 2  # the targets are set for two cores


@dataclass(frozen=True)
class Sizes:
    problems: str  # a pattern of names
    solve_limit_s: float
    paper_problems: tuple[str, ...]
    anytime_city: str
    anytime_limits_s: tuple[float, ...]
    generated_sites: tuple[int, int]
    growing_sites: tuple[int, ...] = (1_000, 3_000, 10_000, 30_000)
    largest_sites: int = 100_000
    many_workers: int = 64


FULL = Sizes("*", 20, ("munich-08", "munich-15", "munich-23"), "tokyo", (300, 900), (1_000, 10_000))
TRIAL = Sizes("munich-[01]*", 1, ("munich-08",), "munich", (30, 40), (30, 60), (30, 60), 4_100, 4)


@dataclass(frozen=True)
class Run:
    """A finished `fdflow plan` or `fdflow retune`."""

    folder: Path
    outcome: Outcome

    @property
    def plan_path(self) -> Path:
        return self.folder / "plan.json"

    @property
    def document(self) -> Any:
        return json.loads(self.plan_path.read_bytes())


@dataclass
class Bench:
    shared: Path | None  # without it there is only the data that ships with fdflow
    out: Path
    sizes: Sizes
    jobs: int
    runs: dict[str, Run] = field(default_factory=dict)  # of this invocation, so that parts can share one

    @property
    def method(self) -> str:
        trial = " **A trial on small inputs: the targets do not apply.**" if self.sizes is TRIAL else ""
        return (
            f"One run each, seed 0, kernels already compiled. Cities on {WORKERS} workers unless stated; "
            f"single problems on one core, {self.jobs} at a time.{trial}"
        )

    @property
    def problems(self) -> Path:
        return (self.shared or BUNDLED) / "problems"

    def data(self, name: str) -> Path:
        if self.shared is None:
            raise FileNotFoundError(f"{name} does not ship with fdflow. Name a SHARED_DIR that holds it.")
        return self.shared / name

    def scenario(self, city: str) -> Path:
        is_bundled = self.shared is None and city == "munich"
        return BUNDLED / "scenario.toml" if is_bundled else self.data(f"cities/{city}/scenario.toml")

    def generated(self, n_sites: int) -> Path:
        scenario = self.out / "generated" / str(n_sites) / "scenario.toml"
        if not scenario.exists():
            self.fdflow(f"generate-{n_sites}", "generate", "--sites", n_sites, "--out", scenario.parent)
        return scenario

    def log(self, label: str) -> Path:
        return self.out / "logs" / f"{label}.log"

    def python(self, label: str, *words: object, allowed_codes: Sequence[int] = (DONE,)) -> Outcome:
        return measure([sys.executable, *words], self.log(label), allowed_codes)

    def fdflow(self, label: str, *words: object, allowed_codes: Sequence[int] = (DONE, PARTIAL)) -> Outcome:
        return self.python(label, "-m", "fdflow", *words, allowed_codes=allowed_codes)

    def compile_kernels(self) -> None:
        self.python("compile", "-c", "from fdflow.runs.jobs import warm_up; warm_up()")

    def plan(
        self,
        name: str,
        scenario: Path,
        settings: Mapping[str, object] | None = None,
        *flags: object,
        workers: int = WORKERS,
    ) -> Run:
        """Plans afresh, but only once for each name."""
        return self.make_run(name, "plan", scenario, settings or {}, "--workers", workers, *flags)

    def make_run(self, name: str, command: str, source: Path, settings: Mapping[str, object], *flags: object) -> Run:
        if name not in self.runs:
            folder = self.out / "runs" / name
            sets = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
            outcome = self.fdflow(name, command, source, "--out", folder, "--overwrite", *sets, *flags)
            self.runs[name] = Run(folder, outcome)
        return self.runs[name]

    def judge(self, label: str, problem: Path, plan: Path) -> Figure:
        judge = [self.data("tools/check_plan.py")] if self.shared else ["-m", "fdflow", "verify"]
        outcome = self.python(f"{label}-check", *judge, problem, plan, allowed_codes=(DONE, FAILED))
        return must_hold(f"{'check_plan.py' if self.shared else 'fdflow verify'} accepts", outcome.exit_code == DONE)

    def judge_run(self, run: Run) -> Figure:
        """The whole city as one problem, with all interference between its clusters."""
        name = run.folder.name
        problem = run.folder.with_name(f"{name}.zarr")
        self.fdflow(f"{name}-export", "export", run.folder, "--format", "problem", "--out", problem)
        return self.judge(name, problem, run.plan_path)
