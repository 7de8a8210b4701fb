"""What must hold across a rendered overlay. Each check raises AssertionError at the first fault."""

import itertools
import math
import re
from importlib.metadata import version
from importlib.resources import files
from urllib.parse import urlsplit

import yaml
from prefect.settings import Settings

from deploy import register
from flows.nightly_plan import DEADLINE_S
from tests.deploy.commands import check_setting_names, parse_command
from tests.deploy.manifests import NAMESPACE, ROOT, selects
from tests.deploy.schemas import validate_resource

PROBES = ("startupProbe", "readinessProbe", "livenessProbe")
API_USERS = ("prefect-worker", "scaler")
STORE_USERS = ("flow", "dask-worker", "dashboard")


def schemas_hold(stack):
    for resource in stack.resources:
        validate_resource(resource)


def _backend(stack, service):
    pods = [pod for pod in stack.pods.values() if selects({"matchLabels": service["spec"]["selector"]}, pod.labels)]
    assert len(pods) == 1, f"the Service {service['metadata']['name']} selects {len(pods)} kinds of pod"
    return pods[0]


def selectors_find_their_pods(stack):
    for pod in stack.pods.values():
        assert selects(pod.owner["spec"].get("selector", {}), pod.labels), f"{pod.name} does not select its own pods"
    for service in stack.all("Service"):
        _backend(stack, service)
    group = parse_command(stack.command(stack.pods["scaler"]))["group"]
    stack.get("DaskCluster", group.removesuffix("-default"))
    for stateful_set in stack.all("StatefulSet"):
        stack.get("Service", stateful_set["spec"]["serviceName"])


def _listening_ports(stack, pod):
    if pod.name == "postgres":
        return {5432}
    options = parse_command(stack.command(pod))
    ports = [options.get(name) for name in ("port", "worker_port", "nanny_port", "dashboard_address")]
    if options.get("with_healthcheck"):
        ports.append(Settings().worker.webserver.port)
    return {int(str(port).rpartition(":")[2]) for port in ports if port}


def ports_are_those_that_programs_listen_on(stack):
    for pod in stack.pods.values():
        declared = {port["containerPort"] for port in pod.container.get("ports", ())}
        assert declared == _listening_ports(stack, pod), f"{pod.name} does not listen on its ports"
        for probe, kind in itertools.product(PROBES, ("httpGet", "tcpSocket")):
            if action := pod.container.get(probe, {}).get(kind):
                pod.port(action["port"])
    for service in stack.all("Service"):
        for port in service["spec"]["ports"]:
            _backend(stack, service).port(port["targetPort"])


def _resolve(stack, url):
    address = urlsplit(url)
    host = address.hostname.removesuffix(f".{NAMESPACE}.svc.cluster.local")
    for service in stack.all("Service"):
        for port in service["spec"]["ports"]:
            if (service["metadata"]["name"], port["port"]) == (host, address.port):
                pod = _backend(stack, service)
                return pod.name, pod.port(port["targetPort"])
    raise AssertionError(f"no Service answers at {url}")


def addresses_lead_to_the_right_service(stack):
    env = {name: stack.environment(pod) for name, pod in stack.pods.items()}
    for client in ("register", "prefect-worker", "flow", "dask-worker"):
        assert _resolve(stack, env[client]["PREFECT_API_URL"]) == ("prefect-server", 4200)
    for url in (env["register"]["FDFLOW_SCHEDULER"], env["dask-worker"]["DASK_SCHEDULER_ADDRESS"]):
        assert _resolve(stack, url) == ("dask-scheduler", 8786)
    database = "//{PREFECT_SERVER_DATABASE_HOST}:{PREFECT_SERVER_DATABASE_PORT}".format_map(env["prefect-server"])
    assert _resolve(stack, database) == ("postgres", 5432)


def passwords_come_from_the_secret_and_match(stack):
    env = {name: stack.environment(pod) for name, pod in stack.pods.items()}
    for name, value in itertools.chain.from_iterable(values.items() for values in env.values()):
        if re.search("PASSWORD$|AUTH_STRING$|ACCESS_KEY", name):
            assert value.startswith("secret:"), f"{name} is written in a manifest"
    assert not stack.all("Secret"), "a Secret is written in a manifest"
    server = env["prefect-server"]
    for client in ("register", "prefect-worker", "flow", "dask-worker"):
        password = env[client].get("PREFECT_API_AUTH_STRING")
        assert password == server["PREFECT_SERVER_API_AUTH_STRING"], f"{client} cannot log in"
    for ours, theirs in (("USER", "USER"), ("NAME", "DB"), ("PASSWORD", "PASSWORD")):
        assert server[f"PREFECT_SERVER_DATABASE_{ours}"] == env["postgres"][f"POSTGRES_{theirs}"], "cannot log in"
    assert "FDFLOW_DASHBOARD_PASSWORD" in env["dashboard"], "the dashboard has no password"


def programs_understand_their_commands_and_settings(stack):
    for pod in stack.pods.values():
        assert "command" not in pod.container, f"{pod.name} bypasses the image's entry point"
        check_setting_names(stack.environment(pod))
        if pod.name != "postgres":
            parse_command(stack.command(pod))
    missing = set(register.REQUIRED) - set(stack.environment(stack.pods["register"]))
    assert not missing, f"register lacks {missing}"
    deployments = yaml.safe_load((ROOT / "deploy" / "prefect.yaml").read_text())["deployments"]
    polled = parse_command(stack.command(stack.pods["prefect-worker"]))["work_pool_name"]
    assert {polled} == {register.POOL} == {item["work_pool"]["name"] for item in deployments}, "another pool is polled"


def _volumes(pod):
    claims = {claim["metadata"]["name"]: {} for claim in pod.owner["spec"].get("volumeClaimTemplates", ())}
    return claims | {volume["name"]: volume for volume in pod.spec["volumes"]}


def volumes_exist(stack):
    for pod in stack.pods.values():
        mounted = {mount["name"] for mount in pod.container["volumeMounts"]}
        assert mounted == set(_volumes(pod)), f"{pod.name} does not mount its volumes"
        for volume in pod.spec["volumes"]:
            if claim := volume.get("persistentVolumeClaim"):
                stack.get("PersistentVolumeClaim", claim["claimName"])


def _storage(stack, pod, location):
    if location.startswith("s3://"):
        return "AWS_SECRET_ACCESS_KEY" in stack.environment(pod)
    for mount in pod.container["volumeMounts"]:
        claim = _volumes(pod)[mount["name"]].get("persistentVolumeClaim")
        if claim and f"{location}/".startswith(f"{mount['mountPath']}/"):
            inside = f"{mount.get('subPath', '')}{location.removeprefix(mount['mountPath'])}".strip("/")
            return claim["claimName"], inside
    return None


def all_see_the_same_runs(stack):
    runs = stack.environment(stack.pods["register"])["FDFLOW_RUNS"]
    assert parse_command(stack.command(stack.pods["dashboard"]))["runs"] == runs, "the dashboard looks elsewhere"
    places = {_storage(stack, stack.pods[name], runs) for name in STORE_USERS}
    assert len(places) == 1 and all(places), f"not all pods see {runs}"


def pods_are_restricted(stack):
    for pod in stack.pods.values():
        outer, inner = pod.spec["securityContext"], pod.container["securityContext"]
        assert outer["runAsNonRoot"] and outer["runAsUser"] > 0, f"{pod.name} may run as root"
        assert outer["seccompProfile"] == {"type": "RuntimeDefault"}, f"{pod.name} is not confined"
        confined = {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert inner == confined, f"{pod.name} is not confined"
        assert pod.spec["automountServiceAccountToken"] == (pod.name in API_USERS), f"{pod.name}: wrong token"
        # A Service named prefect-server would otherwise set PREFECT_SERVER_PORT in every pod.
        assert pod.spec["enableServiceLinks"] is False, f"{pod.name} gets Service variables"


def pods_have_requests_and_probes(stack):
    for pod in stack.pods.values():
        resources = pod.container["resources"]
        assert set(resources.get("requests", ())) == {"cpu", "memory"}, f"{pod.name} lacks a request"
        assert "memory" in resources["limits"], f"{pod.name} lacks a limit"
        needs_none = pod.owner["kind"] == "Job" or pod.name == "scaler"
        assert needs_none or set(PROBES) <= set(pod.container), f"{pod.name} lacks a probe"


def nothing_runs_for_ever(stack):
    for job in stack.all("Job"):
        assert job["spec"].get("activeDeadlineSeconds", math.inf) < 24 * 3600, "a Job can outlast a day"
    assert stack.pods["flow"].owner["spec"]["activeDeadlineSeconds"] > DEADLINE_S, "the Job ends before its flow"


def images_are_pinned(stack):
    for pod in stack.pods.values():
        pattern = r"postgres:\d+\.\d+-\w+" if pod.name == "postgres" else re.escape(f"fdflow:{version('fdflow')}")
        assert re.fullmatch(pattern, pod.container["image"]), f"{pod.name} is not pinned to this release"


def _calls_of_the_worker():
    """What prefect-kubernetes asks of the API, less the Secrets that it writes only when told to."""
    source = "".join((files("prefect_kubernetes") / name).read_text() for name in ("worker.py", "observer.py"))
    places = {"job": ("batch", "jobs"), "pod": ("", "pods"), "pod_log": ("", "pods/log")}
    calls = set(re.findall(r"\.([a-z]+)_namespaced_(\w+)\(", source))
    direct = {(*places[kind], verb.replace("read", "get")) for verb, kind in calls if kind != "secret"}
    return direct | {(*places[kind], verb) for kind in ("job", "pod") for verb in ("list", "watch")}


def the_worker_has_the_rights_that_it_uses_and_no_more(stack):
    assert not stack.all("ClusterRole") + stack.all("ClusterRoleBinding"), "rights reach beyond the namespace"
    worker, binding = stack.pods["prefect-worker"], stack.get("RoleBinding", "prefect-worker")
    account = stack.get("ServiceAccount", worker.spec["serviceAccountName"])["metadata"]
    assert binding["subjects"] == [{"kind": "ServiceAccount"} | account], "the Role is bound to another"
    rules = stack.get("Role", binding["roleRef"]["name"])["rules"]
    rights = {
        right for rule in rules for right in itertools.product(rule["apiGroups"], rule["resources"], rule["verbs"])
    }
    assert rights == _calls_of_the_worker(), "the rights differ from the calls"
    watched = stack.environment(worker).get("PREFECT_INTEGRATIONS_KUBERNETES_OBSERVER_NAMESPACES")
    assert watched == stack.pods["flow"].owner["metadata"]["namespace"] == account["namespace"], "wrong namespace"
