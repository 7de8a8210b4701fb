"""The one hand-over to SCIP, on programs that are small enough to solve by hand."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import fdflow
from fdflow.core.budget import Budget
from fdflow.core.program import ALL, Program
from fdflow.core.scip import Limits, Solver, Strategy, WarmLp

ONE_ROW = np.zeros(1, int)


def knapsack(most_weight=5):
    """The first item is held in. The best of the others are the last two, for a cost of -1 - 7."""
    program = Program()
    items = program.add_binaries(np.zeros(4, bool), lower=[1, 0, 0, 0], cost=[-1.0, -5.0, -4.0, -3.0])
    program.add_rows("weight", [0], (ONE_ROW, [1, 3, 2, 2], items), upper=most_weight)
    program.add_rows("never_binds", items, (ALL, 1, items), upper=2)
    return program


def solved(program, limits, **strategy):
    solver = Solver(program.relaxed(), program.columns.priority, Strategy({}, **strategy), limits)
    assert solver.optimise()
    return solver


def test_only_one_module_imports_pyscipopt():
    root = Path(fdflow.__file__).parent
    importers = [path for path in root.rglob("*.py") if re.search("(from|import) pyscipopt", path.read_text("utf-8"))]
    assert importers == [root / "core" / "scip.py"]


@pytest.mark.parametrize(("trims", "n_columns", "n_entries"), [(True, 3, 3), (False, 4, 8)])
def test_what_is_kept_back_from_scip_still_counts_in_the_values_and_the_bound(trims, n_columns, n_entries):
    solver = solved(knapsack(), Limits(100), trims=trims)
    assert (solver.n_columns, solver.n_entries) == (n_columns, n_entries)
    assert next(solver.solutions()).tolist() == [1, 0, 1, 1]
    assert solver.dual_bound() == pytest.approx(-8)


def test_the_cutoff_counts_the_cost_of_fixed_columns():
    assert knapsack().solve(Limits(100, cutoff=-7.5)).tolist() == [1, 0, 1, 1]
    assert knapsack().solve(Limits(100, cutoff=-8.5)) is None


def test_an_infeasible_program_has_an_infinite_bound():
    assert solved(knapsack(most_weight=0), Limits(100)).dual_bound() == math.inf


def test_an_infeasible_start_is_not_taken():
    assert knapsack().solve(Limits(100), start=np.ones(4)).tolist() == [1, 0, 1, 1]


def test_a_past_deadline_finds_nothing_and_proves_nothing():
    solver = solved(knapsack(), Limits(100, budget=Budget(deadline=0.0)))
    assert (list(solver.solutions()), solver.dual_bound()) == ([], -math.inf)


def test_each_further_call_searches_further_nodes():
    weights, program = np.random.default_rng(0).uniform(10, 20, 12), Program()
    items = program.add_binaries(np.zeros(12, bool), cost=-weights - 1)
    program.add_rows("weight", [0], (ONE_ROW, weights, items), upper=77)
    solver, n_calls = solved(program, Limits(2), presolve="OFF"), 1
    while solver.stopped_at_node_limit and n_calls < 10_000:
        n_calls += solver.optimise()
    assert n_calls > 1
    assert solver.dual_bound() == pytest.approx(program.cost_of(program.solve(Limits(10_000))))


def test_an_lp_is_solved_again_with_other_bounds_and_sides():
    # A cheap column that a row holds to 3, and a dear one, add up to the equation's side.
    lp = WarmLp([[(0, 1.0), (1, 1.0)], [(0, 1.0)]], [1.0, 10.0], 1, np.array([3.0]))
    assert lp.solve(np.full(2, np.inf), np.array([2.0])).tolist() == [2, 0]
    assert lp.solve(np.full(2, np.inf), np.array([5.0])).tolist() == [3, 2]
    assert lp.solve(np.array([1.0, np.inf]), np.array([5.0])).tolist() == [1, 4]
    assert lp.duals().tolist() == [10]
