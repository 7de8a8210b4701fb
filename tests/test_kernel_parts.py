"""A part has no machine code of its own, so each kernel must carry all that it calls."""

import os
import subprocess
import sys

KERNELS = """
from fdflow.solver.jit import entry_point, inlined, kernel

@inlined
def square(x):
    return x * x

@kernel
def squares_up_to(n):
    total = 0
    for k in range(n + 1):
        total += square(k)
    return total

@entry_point
def once(n):
    return squares_up_to(n)

@entry_point
def twice(n):
    return squares_up_to(n) + squares_up_to(n + 1) - square(n + 1)
"""


def test_kernels_that_share_parts_work_when_compiled_and_when_each_is_loaded_alone(tmp_path):
    (tmp_path / "sums.py").write_text(KERNELS)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def printed(expression):
        program = [sys.executable, "-c", f"from sums import *; print({expression})"]
        return subprocess.run(program, cwd=tmp_path, env=env, capture_output=True, text=True, check=True).stdout.split()

    assert printed("once(3), twice(3), squares_up_to(3)") == ["14", "28", "14"]
    assert printed("twice(4), len(twice.stats.cache_hits)") == ["60", "1"]
