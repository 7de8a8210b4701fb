"""The GitHub workflow around .ci/run."""

import re
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]


def test_the_workflow_allows_all_the_time_that_the_script_does():
    (workflow,) = (ROOT / ".github" / "workflows").iterdir()
    in_turn = re.findall(r"^timeout -k (\d+) (\d+) .*[^&\n]$", (ROOT / ".ci" / "run").read_text(), re.MULTILINE)
    allowed_s = 60 * yaml.safe_load(workflow.read_text())["jobs"]["ci"]["timeout-minutes"]
    assert 0 < sum(int(grace_s) + int(limit_s) for grace_s, limit_s in in_turn) < allowed_s
