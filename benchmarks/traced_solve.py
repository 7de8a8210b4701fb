"""`python -m benchmarks.traced_solve STEPS.json solve ...` is the real command, and also saves the plan's history."""

import json
import sys
from pathlib import Path
from typing import Any
from unittest.mock import patch

from fdflow.cli.main import main
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.solve import solve


def run(steps_path: Path, words: list[str]) -> int:
    def solve_and_save(*arguments: Any, **options: Any) -> Plan:
        plan = solve(*arguments, **options)
        steps = [
            {
                "stage": step.stage,
                "cost": step.cost,
                "elapsed_s": step.elapsed_s,
                "holds": step.holds,
                "unserved": step.allocation.n_unserved,
            }
            for step in plan.history
        ]
        steps_path.write_text(json.dumps(steps, indent=1))
        return plan

    with patch("fdflow.models.paper.model.solve", solve_and_save):
        return main(words)


if __name__ == "__main__":
    sys.exit(run(Path(sys.argv[1]), sys.argv[2:]))
