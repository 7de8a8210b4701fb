"""A cached kernel is compiled again after an edit to any file that it draws on, and its old code is replaced."""

import ast
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import fdflow
from fdflow.core.kernel_cache import watched_files
from fdflow.synthetic import generate_city

PACKAGE = Path(fdflow.__file__).parent

# `outer` inlines `inner`, which takes a constant from a third file.
FILES = {
    "constants.py": "FACTOR = 2.0\n",
    "inner.py": "from .constants import FACTOR\n{imports}\n@{inner}\ndef inner(x):\n    return FACTOR * x + 1\n",
    "outer.py": "from . import (\n  inner,\n)\n{imports}\n@{outer}\ndef outer(x):\n    return inner.inner(x)\n",
    "../unrelated.py": "FACTOR = 2.0\n",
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
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True).stdout.split()

    assert result_and_cache_hits() == ["21.0", "0"]
    edit(folder / "../unrelated.py", "2.0", "3.0")
    assert result_and_cache_hits() == ["21.0", "1"]
    edit(folder / "inner.py", "+ 1", "+ 5")
    assert result_and_cache_hits() == ["25.0", "0"]
    edit(folder / "constants.py", "2.0", "3.0")
    edit(folder / "outer.py", "\n@", "\n\n@")
    assert result_and_cache_hits() == ["35.0", "0"]
    assert len(list((tmp_path / "cache").rglob("outer.*.nbc"))) == 1


def test_a_kernel_still_runs_after_its_named_tuple_is_renamed(tmp_path):
    for name in ("Before", "After"):
        (tmp_path / "kernels.py").write_text(
            "from collections import namedtuple\nfrom fdflow.core.jit import entry_point\n"
            f"{name} = namedtuple('{name}', 'x')\n@entry_point\ndef first(pair):\n    return pair.x\n"
        )
        command = [sys.executable, "-B", "-c", f"from kernels import *; print(first({name}(7)))"]
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        assert subprocess.check_output(command, env=env, text=True) == "7\n"


def test_a_read_only_install_without_a_home_keeps_its_kernels_in_a_spare_folder_or_says_what_to_set(tmp_path):
    (tmp_path / "kernels.py").write_text(
        "from fdflow.core.jit import entry_point\n@entry_point\ndef one():\n return 1\n"
    )
    (tmp_path / "__pycache__").touch()  # a file in a folder's place stops root too
    env = {"PYTHONPATH": f"{tmp_path}:{PACKAGE.parent}", "HOME": os.devnull, "TMPDIR": str(tmp_path)}

    def run():
        command = [sys.executable, "-B", "-c", "from kernels import one; print(one())"]
        return subprocess.run(command, env=env, capture_output=True, text=True)

    spare = tmp_path / f"fdflow-{os.getuid()}"
    assert run().stdout == "1\n" and list(spare.rglob("kernels.one*.nbc"))
    spare.chmod(0o777)
    assert "FdflowError: There is nowhere to keep the compiled kernels. Set NUMBA_CACHE_DIR" in run().stderr


@cache
def definitions(file):
    """Each global name of a module, with the statement that binds it."""
    found = {}
    for node in ast.parse(file.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [alias.asname or alias.name for alias in node.names]
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            names = [node.name]
        else:
            names = [
                each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)
            ]
        found |= dict.fromkeys(names, node)
    return found


def names_in(node):
    """Without annotations, which numba does not compile."""
    if isinstance(node, ast.Name):
        yield node.id
    for field, value in ast.iter_fields(node):
        if field not in ("annotation", "returns"):
            for child in value if isinstance(value, list) else [value]:
                yield from names_in(child) if isinstance(child, ast.AST) else ()


def drawn_on(file, name):
    """The files that hold the definition of `name`, and of all that it uses in turn."""
    seen, waiting = set(), [(file, name)]
    while waiting:
        file, name = place = waiting.pop()
        if place in seen or not (node := definitions(file).get(name)):
            continue
        seen.add(place)
        if not isinstance(node, ast.ImportFrom):
            waiting += [(file, used) for used in names_in(node)]
        elif node.module.startswith("fdflow"):
            path = PACKAGE.parent.joinpath(*node.module.split("."))
            original = next(alias.name for alias in node.names if name == (alias.asname or alias.name))
            if (module := path / f"{original}.py").exists():
                waiting += [(module, each) for each in definitions(module)]
            else:
                waiting.append((path / "__init__.py" if path.is_dir() else path.with_suffix(".py"), original))
    return {file for file, _ in seen}


def cached_kernels():
    for file in PACKAGE.rglob("*.py"):
        text = file.read_text(encoding="utf-8")
        markers = {"entry_point", "compile_cached"} | ({"kernel"} if "physics.kernel import" in text else set())
        if any(marker in text for marker in markers):
            yield from ((file, name) for name, node in definitions(file).items() if markers & set(names_in(node)))


def test_kernels_draw_only_on_files_that_their_cache_watches():
    """If this fails, move the definition to the kernel's folder, or list its file in core/kernel_cache.py."""
    sources = {kernel: drawn_on(*kernel) for kernel in cached_kernels()}
    assert PACKAGE / "physics/antenna.py" in sources[PACKAGE / "physics/coupling.py", "fill_interference"]
    unwatched = {(file, name): files - set(watched_files(file.parent)) for (file, name), files in sources.items()}
    assert not {kernel: files for kernel, files in unwatched.items() if files}


def test_no_kernel_is_compiled_with_numbas_own_cache():
    users = {file.name for file in PACKAGE.rglob("*.py") if "cache=True" in file.read_text(encoding="utf-8")}
    assert users == {"kernel_cache.py"}


@pytest.mark.parametrize("reflections", [0, 2])
def test_the_kernels_for_reflections_are_made_ready_only_for_a_scenario_that_has_them(tmp_path, reflections):
    script = (
        "import sys; from fdflow.runs.jobs import warm_up; from fdflow.scenario.load import load_scenario\n"
        f"warm_up(load_scenario(sys.argv[1], {{'propagation.reflections': {reflections}}}))\n"
        "from fdflow.physics.reflections.beams import reflect; print(len(reflect.signatures))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, generate_city(tmp_path, 12)], text=True)
    assert printed == f"{int(reflections > 0)}\n"
