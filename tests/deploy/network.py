"""Works out which connections an overlay's NetworkPolicies let through."""

from dataclasses import dataclass

from tests.deploy.manifests import NAMESPACE, selects

NAME = "kubernetes.io/metadata.name"


@dataclass
class Peer:
    labels: dict
    namespace: dict | None  # its labels; None outside the cluster


OURS = {NAME: NAMESPACE}
OTHERS = {
    "operator": Peer({"app.kubernetes.io/name": "dask-kubernetes-operator"}, {NAME: "dask-operator"}),
    "invited": Peer({}, {NAME: "monitoring", "fdflow-access": "true"}),
    "neighbour": Peer({}, OURS),
    "impostor": Peer({"app.kubernetes.io/component": "flow"}, {NAME: "default"}),
    "outside": Peer({}, None),
}
OUTSIDE_PORTS = (22, 80, 443, 6443)


def _is_named(entry, peer):
    if peer.namespace is None:
        return "ipBlock" in entry
    in_namespace = selects(entry.get("namespaceSelector", {"matchLabels": OURS}), peer.namespace)
    return in_namespace and selects(entry.get("podSelector", {}), peer.labels)


def _lets_through(stack, pod, direction, peer, port):
    policies = [policy["spec"] for policy in stack.all("NetworkPolicy") if pod.namespace == OURS]
    policies = [
        spec for spec in policies if direction in spec["policyTypes"] and selects(spec["podSelector"], pod.labels)
    ]
    side = {"Ingress": "from", "Egress": "to"}[direction]
    return not policies or any(
        (not rule.get(side) or any(_is_named(entry, peer) for entry in rule[side]))
        and (not rule.get("ports") or any(entry["port"] == port for entry in rule["ports"]))
        for spec in policies
        for rule in spec.get(direction.lower(), ())
    )


def _open_connections(stack):
    peers = {name: Peer(pod.labels, OURS) for name, pod in stack.pods.items()} | OTHERS
    doors = [
        (name, port["containerPort"]) for name, pod in stack.pods.items() for port in pod.container.get("ports", ())
    ]
    attempts = [(source, *door) for source in peers for door in doors]
    attempts += [(source, "outside", port) for source in stack.pods for port in OUTSIDE_PORTS]
    return {
        (source, target, port)
        for source, target, port in attempts
        if _lets_through(stack, peers[source], "Egress", peers[target], port)
        and _lets_through(stack, peers[target], "Ingress", peers[source], port)
    }


def _needed_connections(stack):
    needed = {("prefect-server", "postgres", 5432), ("invited", "dashboard", 8050)}
    needed |= {(name, "outside", port) for name in ("prefect-worker", "scaler") for port in (443, 6443)}
    needed |= {("scaler", "dask-scheduler", 8786)}
    needed |= {("operator", "dask-scheduler", port) for port in (8786, 8787)}
    needed |= {
        (name, "prefect-server", 4200) for name in ("register", "prefect-worker", "flow", "dask-worker", "invited")
    }
    for name in ("flow", "dask-scheduler", "dask-worker"):
        needed |= {(name, "dask-scheduler", 8786), (name, "dask-worker", 8789), (name, "dask-worker", 8790)}
    if stack.environment(stack.pods["register"])["FDFLOW_RUNS"].startswith("s3://"):
        needed |= {(name, "outside", 443) for name in ("flow", "dask-worker", "dashboard")}
    return needed


def only_needed_connections_are_open(stack):
    is_open, needed = _open_connections(stack), _needed_connections(stack)
    assert not needed - is_open, f"blocked: {sorted(needed - is_open)}"
    assert not is_open - needed, f"left open: {sorted(is_open - needed)}"
    for name, pod in stack.pods.items():
        assert _lets_through(stack, Peer(pod.labels, OURS), "Egress", OTHERS["impostor"], 53), f"blocked: DNS of {name}"
