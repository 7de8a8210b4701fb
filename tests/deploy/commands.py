"""Asks the real programs whether they understand a container's command and environment."""

import argparse
import contextlib
import io

import click
import cyclopts
import dask.config
from distributed.cli import dask_scheduler, dask_worker
from prefect.cli._app import _app as prefect_app
from prefect.settings import Settings
from prefect_kubernetes.settings import KubernetesSettings

from deploy import register, scale
from fdflow.cli.main import build_parser


def parse_command(words):
    """The command's options, by the names that its program gives them."""
    try:
        with contextlib.redirect_stderr(io.StringIO()) as errors:
            return _parse(words)
    except (SystemExit, argparse.ArgumentError, click.ClickException, cyclopts.CycloptsError) as error:
        raise AssertionError(f"{' '.join(words)} is refused: {errors.getvalue() or error}") from error


def _parse(words):
    match words:
        case ["fdflow", command, *rest]:
            return vars(build_parser(command).parse_args([command, *rest]))
        case ["python", "deploy/register.py", *rest]:
            return vars(register.build_parser().parse_args(rest))
        case ["python", "deploy/scale.py", *rest]:
            return vars(scale.build_parser().parse_args(rest))
        case ["dask", "scheduler" | "worker" as role, *rest]:
            program = {"scheduler": dask_scheduler, "worker": dask_worker}[role].main
            options = program.make_context(role, rest).params
            # Dask keeps an option that it does not know for a preload script.
            unknown = [
                *options["preload_argv"],
                *[word for word in [options.get("scheduler")] if word and word[0] == "-"],
            ]
            assert not unknown, f"{' '.join(words)} is refused: {unknown}"
            return options
        case ["prefect", *rest]:
            _, bound, _ = prefect_app.parse_args(rest, exit_on_error=False, print_error=False)
            return dict(bound.arguments)
    raise AssertionError(f"{' '.join(words)} is refused: it is no program of the image")


def _setting_names(model):
    for name, field in model.model_fields.items():
        if hasattr(field.annotation, "model_fields"):
            yield from _setting_names(field.annotation)
        else:
            yield (model.model_config["env_prefix"] + name).upper()


def check_setting_names(names):
    """Prefect and Dask both ignore a misspelt setting."""
    prefect_names = {*_setting_names(Settings), *_setting_names(KubernetesSettings)}
    for name in names:
        if name.startswith("PREFECT_"):
            assert name in prefect_names, f"Prefect has no setting {name}"
        if name.startswith("DASK_DISTRIBUTED__"):
            key = name.removeprefix("DASK_").lower().replace("__", ".")
            assert dask.config.get(key, "absent") != "absent", f"Dask has no setting {name}"
