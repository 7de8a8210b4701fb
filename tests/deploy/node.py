"""In place of a node: runs each pod's command and environment as a process, on a loopback address of its own.

No image, mount, limit, probe or NetworkPolicy takes effect. Host names and paths are rewritten to match.
"""

import base64
import random
import re
import shlex
import sys
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from subprocess import Popen

from kubernetes.utils import parse_quantity

from tests.deploy.manifests import COMPONENT, NAMESPACE, ROOT
from tests.servers import background, clean_env

BIN = Path(sys.executable).parent
SERVICES = {"prefect-server": "prefect-server", "planner-scheduler": "dask-scheduler"}  # and their components


@dataclass
class Container:
    component: str
    process: Popen
    stop: ExitStack


class Node:
    """`room` is how many pods of a component may run; the rest stay Pending. `settings` are added to a component's."""

    def __init__(self, plane, folder, room, settings):
        self.plane, self.folder, self.room, self._settings = plane, folder, room, settings
        self.containers, self.failure = {}, None
        self._network, self._hosts = f"127.{random.randrange(1, 255)}.{random.randrange(255)}", {}

    def address(self, name):
        """Of a component that has one pod, or of a pod."""
        return self._hosts.setdefault(name, f"{self._network}.{len(self._hosts) + 1}")

    def pods(self, component):
        assert not self.failure, repr(self.failure)
        return [pod for pod in self._all_pods() if pod["metadata"]["labels"][COMPONENT] == component]

    def _all_pods(self):
        return self.plane.get(NAMESPACE, "pods")["items"]

    def reconcile(self):
        pods = {pod["metadata"]["name"]: pod for pod in self._all_pods()}
        for name in self.containers.keys() - pods.keys():
            self.containers.pop(name).stop.close()
        for name, pod in pods.items():
            component = pod["metadata"]["labels"][COMPONENT]
            n_running = sum(container.component == component for container in self.containers.values())
            if name in self.containers and (exit_code := self.containers[name].process.poll()) is not None:
                self.containers.pop(name).stop.close()
                if pod["spec"]["restartPolicy"] == "Always":
                    self._start(pod)
                else:
                    state = {"terminated": {"exitCode": exit_code}}
                    self._report(pod, "Failed" if exit_code else "Succeeded", state)
            elif pod["status"]["phase"] == "Pending" and n_running < self.room.get(component, 1):
                self._start(pod)
                self._report(pod, "Running", {"running": {}})

    def _report(self, pod, phase, state):
        container, is_ready = pod["spec"]["containers"][0], phase == "Running"
        shown = {"name": container["name"], "image": container["image"], "imageID": "", "restartCount": 0}
        status = {
            "phase": phase,
            "conditions": [{"type": "Ready", "status": str(is_ready)}],
            "containerStatuses": [shown | {"ready": is_ready, "state": state}],
        }
        path = f"/api/v1/namespaces/{NAMESPACE}/pods/{pod['metadata']['name']}/status"
        answer = self.plane.api.patch(
            path, json={"status": status}, headers={"Content-Type": "application/merge-patch+json"}
        )
        assert answer.is_success or answer.status_code == 404, answer.text

    def _start(self, pod):
        name, component = pod["metadata"]["name"], pod["metadata"]["labels"][COMPONENT]
        (container,), home = pod["spec"]["containers"], self.folder / name
        home.mkdir(parents=True, exist_ok=True)
        address = self.address(name if component in ("dask-worker", "flow") else component)
        places = self._mount(pod, home)

        def local(text):
            for service, backend in SERVICES.items():
                text = re.sub(rf"(?<=//){service}[\w.]*", self.address(backend), text)
            return places.get(text) or re.sub(r"0\.0\.0\.0|(^|(?<==))(?=:\d)", address, text)

        values = self._environment(pod)
        words = [local(re.sub(r"\$\((\w+)\)", lambda name: values[name[1]], word)) for word in container["args"]]
        env = clean_env(home / "prefect", PREFECT_WORKER_WEBSERVER_HOST=address, KUBECONFIG=str(home / "none"))
        env |= {key: local(value) for key, value in values.items()} | self._settings.get(component, {})
        if pod["spec"]["automountServiceAccountToken"]:
            env["KUBECONFIG"] = self.plane.config_of(NAMESPACE, pod["spec"]["serviceAccountName"])
        command = [BIN / words[0], *words[1:], *(["--host", address] if words[0] == "dask" else [])]
        (log := self.folder / f"{name}.log").touch()
        with log.open("a") as file:
            print("$", shlex.join(words), file=file)
        stop = ExitStack()
        process = stop.enter_context(background(command, env=env, cwd=ROOT, log=log))
        self.containers[name] = Container(component, process, stop)

    def _mount(self, pod, home):
        """A folder for each mount point."""
        volumes, places = {volume["name"]: volume for volume in pod["spec"]["volumes"]}, {}
        for mount in pod["spec"]["containers"][0]["volumeMounts"]:
            (folder := home / mount["name"]).mkdir(exist_ok=True)
            places[mount["mountPath"]] = str(folder)
            if source := volumes[mount["name"]].get("configMap"):
                for file_name, text in self.plane.get(NAMESPACE, f"configmaps/{source['name']}")["data"].items():
                    (folder / file_name).write_text(text)
        return places

    def _secret(self, name):
        data = self.plane.get(NAMESPACE, f"secrets/{name}")["data"]
        return {key: base64.b64decode(value).decode() for key, value in data.items()}

    def _environment(self, pod):
        container, values = pod["spec"]["containers"][0], {}
        for source in container.get("envFrom", ()):
            if "secretRef" in source:
                values |= self._secret(source["secretRef"]["name"])
            else:
                values |= self.plane.get(NAMESPACE, f"configmaps/{source['configMapRef']['name']}")["data"]
        return values | {entry["name"]: self._value(pod, entry) for entry in container.get("env", ())}

    def _value(self, pod, entry):
        match entry.get("valueFrom"):
            case None:
                return entry.get("value", "")
            case {"secretKeyRef": {"name": name, "key": key}}:
                return self._secret(name)[key]
            case {"resourceFieldRef": {"resource": "limits.memory"}}:
                return str(int(parse_quantity(pod["spec"]["containers"][0]["resources"]["limits"]["memory"])))
            case {"fieldRef": {"fieldPath": "metadata.namespace"}}:
                return NAMESPACE
            case {"fieldRef": {"fieldPath": path}}:
                return pod["metadata"]["annotations"][path.split("'")[1]]
        raise AssertionError(f"unknown source of {entry['name']}")


@contextmanager
def running_node(plane, folder, room, settings):
    node, stop = Node(plane, folder, room, settings), threading.Event()

    def serve():
        try:
            while not stop.wait(0.5):
                node.reconcile()
        except Exception as error:
            node.failure = error

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield node
    finally:
        stop.set()
        thread.join()
        for container in node.containers.values():
            container.stop.close()
