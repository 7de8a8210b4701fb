import re
import shutil
from functools import cache

import pytest

from tests.deploy import checks
from tests.deploy.manifests import OVERLAYS, ROOT, Stack, render, render_overlay
from tests.deploy.network import only_needed_connections_are_open

# For each check, faults that it must find: a pattern in the rendered volume overlay, its replacement, the complaint.
FAULTS = {
    checks.schemas_hold: [
        ("livenessProbe", "livelinessProbe", "Deployment breaks its schema"),
        (r"replicas(: 1\n +spec)", r"replica\1", "DaskCluster breaks its schema"),
        ("resourceFieldRef", "resourceRef", "DaskCluster breaks its schema"),
        ("batch/v1\nkind: Job", "batch/v2\nkind: Job", "Job breaks its schema"),
        ("backoffLimit: 0", "backOffLimit: 0", "Job breaks its schema"),
    ],
    checks.selectors_find_their_pods: [
        ("component: dashboard", "component: dash", "Service dashboard selects 0"),
        (r"(matchLabels:\n.*component:) dashboard", r"\1 dash", "does not select its own pods"),
        ("cluster-name: planner", "cluster-name: other", "Service planner-scheduler selects 0"),
        ("group=planner", "group=other", "no DaskCluster other"),
    ],
    checks.ports_are_those_that_programs_listen_on: [
        ('"8050"', '"8051"', "dashboard does not listen"),
        ("--nanny-port=8790", "--nanny-port=8791", "dask-worker does not listen"),
        ("targetPort: tcp-comm", "targetPort: comm", "has no port comm"),
        ("port: health", "port: http", "has no port http"),
    ],
    checks.addresses_lead_to_the_right_service: [
        ("planner-scheduler:8786", "dask-scheduler:8786", "no Service answers"),
        ("prefect-server:4200", "prefect-server:80", "no Service answers"),
        ("value: postgres\n", "value: database\n", "no Service answers"),
    ],
    checks.passwords_come_from_the_secret_and_match: [
        ("key: dashboard-password", "key: password", "creates no key password"),
        ("value: prefect-auth", "value: database-password", "flow cannot log in"),
        (r"valueFrom:\s+secretKeyRef:\s+key: dashboard-password\s+name: fdflow", "value: admin", "written in a"),
        ("FDFLOW_DASHBOARD_PASSWORD", "DASHBOARD_PASSWORD", "has no password"),
    ],
    checks.programs_understand_their_commands_and_settings: [
        ("- --host", "- --bind", "fdflow dashboard .* is refused"),
        ("--with-healthcheck", "--with-health-check", "prefect worker .* is refused"),
        ("--nthreads=1", "--threads=1", "dask worker .* is refused"),
        (r"\(MEMORY_LIMIT_BYTES", "(MEMORY_LIMIT", "does not set MEMORY_LIMIT"),
        ("PREFECT_SERVER_DATABASE_HOST", "PREFECT_SERVER_DB_HOST", "Prefect has no setting"),
        ("HTTP__ROUTES", "HTTP_ROUTE", "Dask has no setting"),
        ("--pool=fdflow", "--pool=default", "another pool"),
        ("FDFLOW_STUDIES", "FDFLOW_STUDY", "register lacks"),
    ],
    checks.volumes_exist: [
        ("claimName: prefect-home", "claimName: home", "no PersistentVolumeClaim home"),
        ("name: socket", "name: run", "does not mount its volumes"),
    ],
    checks.all_see_the_same_runs: [
        ("mountPath: /data}", "mountPath: /mnt}", "not all pods see"),
        ("subPath: runs", "subPath: old", "not all pods see"),
        ("FDFLOW_RUNS: /data/runs", "FDFLOW_RUNS: s3://bucket/runs", "not all pods see"),
    ],
    checks.pods_are_restricted: [
        ("runAsUser: 999", "runAsUser: 0", "may run as root"),
        ("readOnlyRootFilesystem: true", "readOnlyRootFilesystem: false", "flow is not confined"),
        ("automountServiceAccountToken: false", "automountServiceAccountToken: true", "wrong token"),
    ],
    checks.pods_have_requests_and_probes: [
        ("readinessProbe", "lifecycle", "lacks a probe"),
        (r"\n +cpu: 100m", "", "lacks a request"),
    ],
    checks.nothing_runs_for_ever: [
        ("activeDeadlineSeconds: 75600", "", "outlast a day"),
        ("activeDeadlineSeconds: 75600", "activeDeadlineSeconds: 600", "ends before its flow"),
    ],
    checks.images_are_pinned: [
        ("image: postgres:.*", "image: postgres:15", "postgres is not pinned"),
        ("flow-image: fdflow:.*", "flow-image: fdflow:latest", "flow is not pinned"),
    ],
    checks.the_worker_has_the_rights_that_it_uses_and_no_more: [
        ("  - pods/log\n", "  - pods/log\n  - secrets\n", "rights differ"),
        ("  - delete\n", "", "rights differ"),
        ("OBSERVER_NAMESPACES", "OBSERVER_ENABLED", "wrong namespace"),
    ],
    only_needed_connections_are_open: [
        ("- port: 5432", "- port: 5433", "blocked: .*postgres"),
        ("metadata.name: dask-operator", "metadata.name: default", "blocked: .*operator"),
        (r"podSelector: \{\}", "podSelector: {matchLabels: {a: b}}", "left open"),
        (r"- namespaceSelector:\s+matchLabels:\s+fdflow-access: .true.", "- namespaceSelector: {}", "left open"),
    ],
}


@cache
def stack_of(overlay):
    return Stack(render_overlay(overlay))


@pytest.mark.parametrize("overlay", OVERLAYS)
@pytest.mark.parametrize("check", FAULTS)
def test_each_overlay_passes(check, overlay):
    check(stack_of(overlay))


@pytest.mark.parametrize(
    ("check", "pattern", "replacement", "complaint"),
    [(check, *fault) for check, faults in FAULTS.items() for fault in faults],
)
def test_a_planted_fault_is_found(check, pattern, replacement, complaint):
    text, n_replaced = re.subn(pattern, replacement, render_overlay("volume"), count=1)
    assert n_replaced == 1
    with pytest.raises(AssertionError, match=complaint):
        check(Stack(text))


def test_an_overlays_image_reaches_every_pod_and_the_flow_runs(tmp_path):
    shutil.copytree(ROOT / "k8s", tmp_path / "k8s")
    overlay = tmp_path / "k8s" / "overlays" / "s3" / "kustomization.yaml"
    overlay.write_text(re.sub("newName: .*}", "newName: team/planner, newTag: 9.9.9}", overlay.read_text()))
    pods = Stack(render(overlay.parent)).pods
    assert {pod.container["image"] for name, pod in pods.items() if name != "postgres"} == {"team/planner:9.9.9"}
