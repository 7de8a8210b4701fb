"""Creates or updates the work pool `fdflow` and the deployments of prefect.yaml on the server at PREFECT_API_URL."""

import argparse
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jsonpatch
import yaml

POOL = "fdflow"
ROOT = Path(__file__).resolve().parents[1]
REQUIRED = ("PREFECT_API_URL", "FDFLOW_SCENARIO", "FDFLOW_RUNS", "FDFLOW_STUDIES")
DEFAULTS = {"FDFLOW_SCHEDULER": "", "FDFLOW_CRON": "0 2 * * *", "FDFLOW_TIMEZONE": "UTC", "DO_NOT_TRACK": "1"}
SERVER_WAIT_S = 600


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--kubernetes-job",
        type=Path,
        metavar="FOLDER",
        help="run each flow as FOLDER/job.yaml, with FLOW_IMAGE in FLOW_NAMESPACE, instead of as a process",
    )
    return parser


def job_template(files: Mapping[str, str], image: str, namespace: str) -> dict[str, Any]:
    """A Kubernetes work pool's base job template, from the texts of job.yaml and of its patches."""
    job = yaml.safe_load(files["job.yaml"])
    for name in sorted(files):
        if name.endswith(".patch.yaml"):
            job = jsonpatch.apply_patch(job, yaml.safe_load(files[name]))
    pod = job["spec"]["template"]["spec"]
    pod["containers"][0]["image"] = image
    # Prefect demands these two in the pod, where Kubernetes ignores them.
    pod.update(parallelism=1, completions=1)
    return {
        "job_configuration": {"job_manifest": job, "namespace": namespace},
        "variables": {"type": "object", "properties": {}},
    }


def save_pool(job_folder: Path | None) -> None:
    """Not `prefect work-pool create`, which makes the server ask the internet for the types of pool."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.actions import WorkPoolCreate
    from prefect.workers.process import ProcessWorker

    if job_folder is None:
        kind, template = "process", ProcessWorker.get_default_base_job_template()
    else:
        files = {path.name: path.read_text() for path in job_folder.glob("*.yaml")}
        kind, template = "kubernetes", job_template(files, os.environ["FLOW_IMAGE"], os.environ["FLOW_NAMESPACE"])
    with get_client(sync_client=True) as client:
        client.create_work_pool(WorkPoolCreate(name=POOL, type=kind, base_job_template=template), overwrite=True)


def run_prefect(*words: str) -> None:
    command = [sys.executable, "-m", "prefect", "--no-prompt", *words]
    if exit_code := subprocess.run(command, cwd=ROOT, env=os.environ | {"PWD": str(ROOT)}, check=False).returncode:
        sys.exit(exit_code)


def main() -> None:
    parser = build_parser()
    job_folder = parser.parse_args().kubernetes_job
    required = (*REQUIRED, "FLOW_IMAGE", "FLOW_NAMESPACE") if job_folder else REQUIRED
    if missing := [name for name in required if not os.environ.get(name)]:
        parser.error(f"set {', '.join(missing)} in the environment")
    for name, value in DEFAULTS.items():
        os.environ.setdefault(name, value)
    run_prefect("server", "status", "--wait", "--timeout", str(SERVER_WAIT_S))
    save_pool(job_folder)
    run_prefect("deploy", "--all", "--prefect-file", "deploy/prefect.yaml")


if __name__ == "__main__":
    main()
