"""Imports point one way."""

from graphlib import TopologicalSorter
from pathlib import Path

import fdflow
from fdflow.core.kernel_cache import _imported_files, watched_files

PACKAGE = Path(fdflow.__file__).parent


def test_no_modules_import_each_other_in_a_circle():
    modules = [file for file in PACKAGE.rglob("*.py") if file.name != "__init__.py"]
    imports = {file: set(_imported_files(file, PACKAGE.parent)) & set(modules) for file in modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(modules)  # a circle raises


def test_the_verifier_rests_on_the_model_alone():
    parts = {
        file.relative_to(PACKAGE).parts[0]
        for file in watched_files(PACKAGE / "models/paper/verifier.py", PACKAGE.parent)
    }
    assert parts <= {"models", "core", "physics"}
