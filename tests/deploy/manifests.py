"""A rendered overlay, with the pods that the Dask operator and the Prefect worker would add to it."""

import asyncio
import copy
import re
import subprocess
import uuid
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import yaml
from dask_kubernetes.operator.controller import controller
from kubernetes.utils import parse_quantity
from prefect.client.schemas.objects import FlowRun
from prefect_kubernetes.worker import KubernetesWorkerJobConfiguration

from deploy import register
from tests.servers import program

ROOT = Path(__file__).parents[2]
OVERLAYS = sorted(path.name for path in (ROOT / "k8s" / "overlays").iterdir())
COMPONENT = "app.kubernetes.io/component"
NAMESPACE = "fdflow"


@cache
def render(folder):
    return subprocess.run([program("kubectl"), "kustomize", folder], check=True, capture_output=True, text=True).stdout


def render_overlay(name):
    return render(ROOT / "k8s" / "overlays" / name)


@cache
def documented_secrets():
    """The keys of each Secret that the install guide creates."""
    guide = (ROOT / "docs" / "kubernetes.md").read_text().replace("\\\n", "")
    commands = re.findall(r"create secret generic (\S+)(.*)", guide)
    return {name: re.findall(r"--from-literal=([\w-]+)=", options) for name, options in commands}


def secret_value(name, key):
    assert key in documented_secrets().get(name, ()), f"the guide creates no key {key} in the Secret {name}"
    return f"secret:{name}/{key}"


def selects(selector, labels):
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        {"In": labels.get(rule["key"]) in rule["values"]}[rule["operator"]]
        for rule in selector.get("matchExpressions", ())
    )


@dataclass
class Pod:
    owner: dict

    @property
    def metadata(self):
        return self.owner["spec"]["template"]["metadata"]

    @property
    def labels(self):
        return self.metadata["labels"]

    @property
    def name(self):
        return self.labels[COMPONENT]

    @property
    def spec(self):
        return self.owner["spec"]["template"]["spec"]

    @property
    def container(self):
        (container,) = self.spec["containers"] + self.spec.get("initContainers", [])
        return container

    def port(self, name):
        ports = {port["name"]: port["containerPort"] for port in self.container.get("ports", ())}
        assert name in ports, f"{self.name} has no port {name}"
        return ports[name]


class Stack:
    def __init__(self, text):
        self.rendered = list(yaml.load_all(text, yaml.CSafeLoader))

    @cached_property
    def resources(self):
        return [*self.rendered, *self._dask_resources(), self._flow_job()]

    @cached_property
    def pods(self):
        pods = [Pod(owner) for owner in self.resources if owner["kind"] in ("Deployment", "StatefulSet", "Job")]
        return {pod.name: pod for pod in pods}

    def all(self, kind):
        return [resource for resource in self.resources if resource["kind"] == kind]

    def get(self, kind, name):
        found = [item for item in self.rendered if (item["kind"], item["metadata"]["name"]) == (kind, name)]
        assert found, f"there is no {kind} {name}"
        return found[0]

    def environment(self, pod):
        """What the kubelet would set, with a stand-in for each secret."""
        values = {}
        for source in pod.container.get("envFrom", ()):
            if "configMapRef" in source:
                values |= self.get("ConfigMap", source["configMapRef"]["name"])["data"]
            else:
                name = source["secretRef"]["name"]
                assert name in documented_secrets(), f"the guide creates no Secret {name}"
                values |= {key: secret_value(name, key) for key in documented_secrets()[name]}
        return values | {entry["name"]: _value(pod, entry) for entry in pod.container.get("env", ())}

    def command(self, pod):
        values = self.environment(pod)

        def expand(match):
            assert match[1] in values, f"{pod.name} does not set {match[1]}"
            return values[match[1]]

        return [re.sub(r"\$\((\w+)\)", expand, word) for word in pod.container.get("args", ())]

    def flow_job_files(self):
        pod = Pod(self.get("Job", "register"))
        folder = str(register.build_parser().parse_args(self.command(pod)[2:]).kubernetes_job)
        mounts = {mount["mountPath"]: mount["name"] for mount in pod.container["volumeMounts"]}
        assert folder in mounts, f"nothing is mounted at {folder}"
        (volume,) = [volume for volume in pod.spec["volumes"] if volume["name"] == mounts[folder]]
        return self.get("ConfigMap", volume["configMap"]["name"])["data"]

    def _dask_resources(self):
        (cluster,) = [copy.deepcopy(item) for item in self.rendered if item["kind"] == "DaskCluster"]
        name, scheduler, worker = cluster["metadata"]["name"], cluster["spec"]["scheduler"], cluster["spec"]["worker"]
        yield controller.build_scheduler_deployment_spec(name, scheduler["spec"], {}, scheduler["metadata"]["labels"])
        yield controller.build_scheduler_service_spec(name, scheduler["service"], {}, {})
        yield controller.build_worker_deployment_spec(
            f"{name}-default", NAMESPACE, name, "0", worker["spec"], {}, worker["metadata"]["labels"]
        )

    def _flow_job(self):
        values = self.environment(Pod(self.get("Job", "register")))
        template = register.job_template(self.flow_job_files(), values["FLOW_IMAGE"], values["FLOW_NAMESPACE"])
        # The template names no block or variable, so no client is called.
        job = asyncio.run(KubernetesWorkerJobConfiguration.from_template_and_values(template, {}, client=object()))
        job.prepare_for_flow_run(FlowRun(id=uuid.UUID(int=0), flow_id=uuid.UUID(int=0), name="night"))
        pod = Pod(job.job_manifest)
        del pod.spec["parallelism"], pod.spec["completions"]
        # The worker hands on its own settings; those of this process are not they.
        worker = self.environment(Pod(self.get("Deployment", "prefect-worker")))
        prefix = "PREFECT_INTEGRATIONS_KUBERNETES_WORKER_API_AUTH_STRING_SECRET"
        secret = {"name": worker[f"{prefix}_NAME"], "key": worker[f"{prefix}_KEY"]}
        pod.container["env"] = [
            {"name": "PREFECT_API_URL", "value": worker["PREFECT_API_URL"]},
            {"name": "PREFECT_API_AUTH_STRING", "valueFrom": {"secretKeyRef": secret}},
        ]
        return pod.owner


def _value(pod, entry):
    match entry.get("valueFrom"):
        case None:
            return entry["value"]
        case {"secretKeyRef": {"name": name, "key": key}}:
            return secret_value(name, key)
        case {"resourceFieldRef": {"resource": "limits.memory"}}:
            return str(int(parse_quantity(pod.container["resources"]["limits"]["memory"])))
        case {"fieldRef": {"fieldPath": path}}:
            fields = {
                f"metadata.annotations['{key}']": text for key, text in pod.metadata.get("annotations", {}).items()
            }
            return (fields | {"metadata.namespace": NAMESPACE})[path]
    raise AssertionError(f"{pod.name}: unknown source of {entry['name']}")
