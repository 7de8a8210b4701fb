"""A cached kernel is compiled again after an edit to any file that it draws on, and after no other."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fdflow
from fdflow.core.kernel_cache import watched_files

PACKAGE = Path(fdflow.__file__).parent

# `outer` inlines `inner`, which takes a constant from a third file.
FILES = {
    "constants.py": "FACTOR = 2.0\n",
    "inner.py": "from .constants import FACTOR\n{imports}\n@{inner}\ndef inner(x):\n    return FACTOR * x + 1\n",
    "outer.py": "from . import (\n  inner,\n)\n{imports}\n@{outer}\ndef outer(x):\n    return inner.inner(x)\n",
    "unrelated.py": "FACTOR = 2.0\n",
}
CALL = "from fdflow.trial.outer import outer; print(outer(10.0), len(outer.stats.cache_hits))"


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("module", "inner", "outer"),
    [("fdflow.physics.kernel", "kernel", "kernel"), ("fdflow.core.jit", "inlined", "entry_point")],
)
def test_an_edit_to_an_inlined_function_or_a_constant_changes_the_result(tmp_path, module, inner, outer):
    shutil.copytree(PACKAGE, tmp_path / "fdflow", ignore=shutil.ignore_patterns("__pycache__", "data"))
    (folder := tmp_path / "fdflow" / "trial").mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(
            text.format(imports=f"from {module} import {inner}, {outer}", inner=inner, outer=outer)
        )

    def result_and_cache_hits():
        command = [sys.executable, "-B", "-c", CALL]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.split()

    assert result_and_cache_hits() == ["21.0", "0"]
    edit(folder / "unrelated.py", "2.0", "3.0")
    assert result_and_cache_hits() == ["21.0", "1"]
    edit(folder / "inner.py", "+ 1", "+ 5")
    assert result_and_cache_hits() == ["25.0", "0"]
    edit(folder / "constants.py", "2.0", "3.0")
    assert result_and_cache_hits() == ["35.0", "0"]


@pytest.mark.parametrize(
    ("kernels", "watched", "ignored"),
    [
        ("physics/coupling.py", "physics/antenna.py", "core/jit.py"),
        ("physics/tracing.py", "physics/propagation.py", "physics/antenna.py"),
        ("models/paper/search/anneal.py", "models/paper/network.py", "models/paper/search/portfolio.py"),
        ("models/paper/bound/refutation.py", "models/paper/bound/propagation.py", "models/paper/search/anneal.py"),
    ],
)
def test_kernels_watch_the_files_that_they_draw_on(kernels, watched, ignored):
    files = watched_files(PACKAGE / kernels, PACKAGE.parent)
    assert PACKAGE / watched in files
    assert (PACKAGE / ignored).exists()
    assert PACKAGE / ignored not in files


def test_no_kernel_is_compiled_with_numbas_own_cache():
    users = {file.name for file in PACKAGE.rglob("*.py") if "cache=True" in file.read_text(encoding="utf-8")}
    assert users == {"kernel_cache.py"}
