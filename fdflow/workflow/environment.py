"""Settings that Prefect and Dask read when they are imported. Whatever the user has set stays as it is."""

import logging
import os
from pathlib import Path

from fdflow.core.spare_folder import is_usable, spare_folder

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
FOR_A_COMMAND = {
    "PREFECT_CLIENT_MAX_RETRIES": "3",  # the default of five takes a minute to notice that the API has gone
    "PYTHONSAFEPATH": "1",  # or the fork server would take a file in the user's folder for a library of that name
}


def prepare_command() -> None:
    """For a command that runs a flow. Call it first: Prefect reports its own import unless it is told not to."""
    for name, value in (NO_TELEMETRY | ONE_THREAD | FOR_A_COMMAND).items():
        os.environ.setdefault(name, value)
    _find_prefect_a_home()
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if listed != "*" and any(name.lower() in ("http_proxy", "all_proxy") for name in os.environ):
        # A proxy cannot reach the embedded server.
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(filter(None, [listed, "127.0.0.1"]))
    if not wants_library_logs():
        _keep_logs_off_the_terminal()


def wants_library_logs() -> bool:
    return "PREFECT_LOGGING_LEVEL" in os.environ


def _find_prefect_a_home() -> None:
    usual = Path(os.path.expanduser("~/.prefect"))  # noqa: PTH111 (Path raises for a user without a home)
    if "PREFECT_HOME" in os.environ or (usual.is_absolute() and is_usable(usual)):
        return
    # Profiles that can only be read may still name the user's server.
    if os.access(profiles := usual / "profiles.toml", os.R_OK):
        os.environ.setdefault("PREFECT_PROFILES_PATH", str(profiles))
    if spare := spare_folder("prefect"):
        os.environ["PREFECT_HOME"] = str(spare)


def _keep_logs_off_the_terminal() -> None:
    """Flow and task logs still reach the Prefect API."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_INTERNAL_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")
    for name in ("asyncio", "tornado", "websockets"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
