"""The steps of docs/kubernetes.md on a control plane: the Dask operator, the Secrets and an overlay."""

import json
import re
import shutil
import sys
from contextlib import contextmanager

import yaml

from tests.deploy.manifests import ROOT, documented_secrets
from tests.deploy.schemas import CRDS
from tests.servers import background, clean_env, wait_for

OPERATOR = "dask-operator"
PASSWORD = "admin:for-testing"


@contextmanager
def dask_operator(plane):
    """With the rights that its Helm chart gives it."""
    plane.kubectl("create", "-f", str(CRDS))

    def are_established():
        """`kubectl wait` fails on a definition that has no conditions yet."""
        definitions = json.loads(plane.kubectl("get", "crd", "-o", "json"))["items"]
        conditions = [definition["status"].get("conditions") or [] for definition in definitions]
        return all(any(one["type"] == "Established" and one["status"] == "True" for one in own) for own in conditions)

    wait_for(are_established, "the operator's definitions")
    template = (CRDS.parent / "templates" / "clusterrole.yaml").read_text()
    role = yaml.safe_load(re.sub(r"{{.*?}}", "", template)) | {"metadata": {"name": OPERATOR}}
    plane.kubectl("create", "-f", "-", stdin=yaml.safe_dump(role))
    plane.kubectl("create", "namespace", OPERATOR)
    plane.kubectl("-n", OPERATOR, "create", "serviceaccount", OPERATOR)
    account = f"--serviceaccount={OPERATOR}:{OPERATOR}"
    plane.kubectl("create", "clusterrolebinding", OPERATOR, f"--clusterrole={OPERATOR}", account)
    command = [sys.executable, "-m", "kopf", "run", "-m", "dask_kubernetes.operator.controller", "--all-namespaces"]
    env = clean_env(plane.folder / "prefect", KUBECONFIG=plane.config_of(OPERATOR, OPERATOR))
    with background(command, env=env, log=plane.folder / "operator.log"):
        yield


def install(plane, overlay, namespace, s3, settings):
    """`s3` is the environment that points at a bucket, and `settings` go into the ConfigMap of that name."""
    folder = plane.folder / f"k8s-{overlay}"
    shutil.copytree(ROOT / "k8s", folder)
    literals = [f"{name}={value}" for name, value in settings.items()]
    path = folder / "overlays" / overlay / "kustomization.yaml"
    kustomization = yaml.safe_load(path.read_text()) | {"namespace": namespace}
    (generator,) = [item for item in kustomization["configMapGenerator"] if item["name"] == "settings"]
    generator["literals"] = [text for text in generator["literals"] if text.split("=")[0] not in settings] + literals
    path.write_text(yaml.safe_dump(kustomization))
    plane.kubectl("create", "namespace", namespace)
    for name, keys in documented_secrets().items():
        values = dict.fromkeys(keys, PASSWORD) | (s3 if name.startswith("s3") else {})
        words = [f"--from-literal={key}={value}" for key, value in values.items()]
        plane.kubectl("-n", namespace, "create", "secret", "generic", name, *words)
    plane.kubectl("apply", "-k", path.parent)
