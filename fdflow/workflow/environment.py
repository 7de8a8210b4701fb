"""Settings that Prefect and Dask read when they are imported. Whatever the user has set stays as it is."""

import logging
import os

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
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if listed != "*" and any(name.lower() in ("http_proxy", "all_proxy") for name in os.environ):
        # A proxy cannot reach the embedded server.
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(filter(None, [listed, "127.0.0.1"]))
    if not wants_library_logs():
        _keep_logs_off_the_terminal()


def wants_library_logs() -> bool:
    return "PREFECT_LOGGING_LEVEL" in os.environ


def _keep_logs_off_the_terminal() -> None:
    """Flow and task logs still reach the Prefect API."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_INTERNAL_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")
    for name in ("asyncio", "tornado", "websockets"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
