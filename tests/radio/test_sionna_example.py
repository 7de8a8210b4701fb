"""The example that makes a table of paths with Sionna RT, which must be installed beside fdflow."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from benchmarks.reflections import matched_share
from fdflow.models.paper.city.network import trace_city
from fdflow.scenario.load import load_scenario
from fdflow.synthetic import generate_city

EXAMPLE = Path(__file__).parents[2] / "examples" / "sionna_paths.py"


@pytest.mark.system
@pytest.mark.sionna
@pytest.mark.skipif(not find_spec("sionna"), reason="Sionna RT is not installed")
def test_its_table_is_read_without_a_doubt_and_agrees_with_fdflows_own_tracer(tmp_path):
    path = generate_city(tmp_path, 9)
    subprocess.run([sys.executable, EXAMPLE, path, tmp_path / "paths.csv.gz", "--rays", "200000"], check=True)
    scenario = load_scenario(path, {"input.paths": "paths.csv.gz"})
    assert scenario.warnings == load_scenario(path).warnings
    ours, theirs = trace_city(load_scenario(path)), trace_city(scenario)
    assert matched_share(ours.paths, theirs.paths.take(theirs.paths.bounces > 0)) > 0.9
    links = np.arange(ours.n_links)
    np.testing.assert_allclose(theirs.desired_gain, ours.desired_gain, rtol=0.01)
    # Only with the right angles at both ends does interference agree.
    our_gain, their_gain = (city.interference_block(links, links).sum(axis=1) for city in (ours, theirs))
    np.testing.assert_allclose(their_gain, our_gain, rtol=0.25)
