import math
import re
import subprocess
import sys

import pytest

from fdflow.core.errors import InputError
from fdflow.engine.options import PlanOptions
from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.report.link_text import Survey
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import apply_overrides
from fdflow.study.design import PAPER_EXPERIMENTS, PAPER_SCENARIO, TABLE_III, parse_sweep, sweep_experiment
from fdflow.study.layout import lay_out
from tests.builders import MUNICH
from tests.scenario.files import SITES, Project


def experiment(*texts):
    return sweep_experiment([parse_sweep(text) for text in texts])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("radio.cancellation_db=70, 90.5,inf", [70, 90.5, math.inf]),
        ("radio.duplex=full,half", ["full", "half"]),
        ('name=["a,b", "c"]', ["a,b", "c"]),
        ("propagation.gas=true", [True]),
    ],
)
def test_values_are_read_as_for_set(text, values):
    assert parse_sweep(text)[1] == values


def test_joined_keys_move_together_and_separate_sweeps_make_a_grid():
    grid = list(experiment("demand.uplink_mbps+demand.downlink_mbps=1,2", "cost.link=3,4").grid())
    assert [tuple(point.values()) for point in grid] == [(1, 1, 3), (1, 1, 4), (2, 2, 3), (2, 2, 4)]


@pytest.mark.parametrize(("access", "grid"), [(0, [0, 1, 2, 1]), (1, [0, 1, 2, 3])])
def test_half_duplex_is_planned_once_for_all_cancellations_unless_an_access_cell_hears_the_site(access, grid):
    sweep = experiment("radio.cancellation_db=70,90", "radio.duplex=full,half")
    assert lay_out(PAPER_SCENARIO, [sweep], {"access.subchannels": access}, PlanOptions()).grids == {"sweep": grid}


def test_a_sweep_of_what_a_file_means_reads_it_anew(tmp_path):
    path = Project(tmp_path).write(sites=SITES.replace("22,site", "22,depot"))
    study = lay_out(str(path), [experiment("values.role.depot=site,root")], {}, PlanOptions())
    assert [scenario.sites.is_root.sum() for scenario in study.scenarios] == [1, 2]


def test_the_preset_has_the_papers_sizes_and_only_links_that_are_clear_in_munich():
    study, munich = lay_out(PAPER_SCENARIO, PAPER_EXPERIMENTS, {}, PlanOptions()), load_scenario(MUNICH)
    default = trace_city(study.scenarios[0])
    assert (default.n_sites, default.n_links, default.n_subchannels) == (23, 100, 8)
    for number, (n_sites, (n_links, n_subchannels, _)) in zip(study.grids["size"][::2], TABLE_III.items(), strict=True):
        point = study.points[number]
        city = trace_city(apply_overrides(study.scenarios[point.scenario], point.settings))
        assert (city.n_sites, city.n_subchannels) == (n_sites, n_subchannels) and city.n_links >= n_links
        assert all(Survey(munich, *city.link_name(link).split(">")).is_candidate for link in range(city.n_links))
    assert not any(scenario.warnings for scenario in study.scenarios)


@pytest.mark.parametrize(
    ("sweeps", "message"),
    [
        ([], "nothing to sweep"),
        (["cost.link"], "write section.key=value,value"),
        (["cost.link=1,,2"], "a value is missing"),
        (["cost.link=[]"], "a value is missing"),
        (["cost.link=1,1.0"], "listed twice"),
        (["cost.link=1,2", "cost.link+cost.subchannel=3"], "swept twice"),
        (["cost.lnik=1,2"], "cost.link"),
        (["cost.link=1,-2"], "--sweep: cost.link"),
        (["cost.link=1,nan"], "--sweep: cost.link"),
        (["method=auto,best"], "no method 'best'"),
        (["seed=1,2.5"], "whole numbers"),
        (["input.sites=sites-23.csv,none.csv"], "none.csv"),
        ([f"{key}={list(range(30))}" for key in ("cost.link", "seed")], "900 points"),
    ],
)
def test_a_bad_sweep_is_refused(sweeps, message):
    with pytest.raises(InputError, match=re.escape(message)):
        lay_out(PAPER_SCENARIO, [experiment(*sweeps)], {}, PlanOptions())


def test_the_command_refuses_a_bad_sweep_before_it_writes_anything(tmp_path):
    words = ["study", "--preset", "paper", "--sweep", "cost.link=1,-2", "--out", "study"]
    done = subprocess.run([sys.executable, "-m", "fdflow", *words], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and "cost.link" in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())
