"""A real Kubernetes control plane on loopback: etcd, the API server and the controllers. It has no node."""

import datetime
import ipaddress
import json
import os
import secrets
import ssl
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import httpx
import yaml
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.servers import PATIENCE_S, background, free_port, program, wait_for

CONTROLLERS = "deployment,replicaset,statefulset,job,garbagecollector,serviceaccount"
AUDIT_POLICY = {
    "apiVersion": "audit.k8s.io/v1",
    "kind": "Policy",
    "omitStages": ["RequestReceived"],
    "rules": [{"level": "Metadata"}],
}


class ControlPlane:
    def __init__(self, folder):
        self.folder, self.port, self.token = folder, free_port(), secrets.token_hex()
        self.url = f"https://127.0.0.1:{self.port}"
        _write_certificate(folder)
        self.admin_config = self._write_config("admin", self.token)
        trusting = ssl.create_default_context(cafile=folder / "tls.crt")
        headers = {"Authorization": f"Bearer {self.token}"}
        self.api = httpx.Client(base_url=self.url, verify=trusting, headers=headers, trust_env=False, timeout=120)

    def _write_config(self, name, token):
        cluster = {"server": self.url, "certificate-authority": str(self.folder / "tls.crt")}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": name, "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": name, "namespace": "default"}}],
            "current-context": "test",
        }
        (path := self.folder / f"{name}.kubeconfig").write_text(yaml.safe_dump(config))
        return str(path)

    def config_of(self, namespace, account):
        """A kubeconfig with the rights of a ServiceAccount."""
        return self._write_config(f"{namespace}-{account}", self.kubectl("-n", namespace, "create", "token", account))

    def kubectl(self, *words, stdin=None):
        command = [program("kubectl"), "--kubeconfig", self.admin_config, "--cache-dir", self.folder / "cache", *words]
        result = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=PATIENCE_S)
        assert result.returncode == 0, result.stderr
        assert "PodSecurity" not in result.stderr, result.stderr
        return result.stdout.strip()

    def get(self, namespace, path):
        """Such as "pods" or "secrets/s3"."""
        group = {"deployments": "apis/apps/v1", "jobs": "apis/batch/v1"}.get(path.partition("/")[0], "api/v1")
        return self.api.get(f"/{group}/namespaces/{namespace}/{path}").raise_for_status().json()

    def requests(self):
        """Who asked for what, and the status of the answer, from the audit log."""
        lines = (self.folder / "audit.log").read_text().split("\n")[:-1]
        return [
            (event["user"].get("username"), event["verb"], event["requestURI"], event["responseStatus"]["code"])
            for event in map(json.loads, lines)
            if "responseStatus" in event
        ]

    def is_ready(self):
        with suppress(httpx.TransportError):
            return self.api.get("/readyz").is_success
        return False


def _write_certificate(folder):
    key, now = rsa.generate_private_key(65537, 2048), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), critical=False)
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (folder / "tls.crt").write_bytes(certificate.public_bytes(pem))
    private = key.private_bytes(pem, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption())
    (folder / "tls.key").write_bytes(private)


@contextmanager
def control_plane(folder):
    folder.mkdir()
    plane, store_port = ControlPlane(folder), free_port()
    store, peer = f"http://127.0.0.1:{store_port}", f"http://127.0.0.1:{free_port()}"
    (folder / "tokens.csv").write_text(f"{plane.token},admin,1,system:masters\n")
    (folder / "audit.yaml").write_text(yaml.safe_dump(AUDIT_POLICY))
    env = {name: value for name, value in os.environ.items() if not name.startswith(("KUBE", "ETCD"))}
    with ExitStack() as stack:

        def start(name, flags, port=None):
            command = [program(name), *(f"--{flag}={value}" for flag, value in flags.items())]
            return stack.enter_context(background(command, port=port, cwd=folder, env=env, log=folder / f"{name}.log"))

        stack.enter_context(plane.api)
        peers = {"listen-peer-urls": peer, "initial-advertise-peer-urls": peer, "initial-cluster": f"default={peer}"}
        start("etcd", {"listen-client-urls": store, "advertise-client-urls": store} | peers, store_port)
        server_flags = {
            "etcd-servers": store,
            "bind-address": "127.0.0.1",
            "advertise-address": "127.0.0.1",
            "secure-port": plane.port,
            "endpoint-reconciler-type": "none",
            "service-cluster-ip-range": "10.96.0.0/24",
            "tls-cert-file": "tls.crt",
            "tls-private-key-file": "tls.key",
            "token-auth-file": "tokens.csv",
            "authorization-mode": "RBAC",
            "service-account-issuer": plane.url,
            "service-account-key-file": "tls.key",
            "service-account-signing-key-file": "tls.key",
            "audit-policy-file": "audit.yaml",
            "audit-log-path": "audit.log",
        }
        start("kube-apiserver", server_flags, plane.port)
        wait_for(plane.is_ready, "the API server", every_s=0.5)
        own = {"kubeconfig": plane.admin_config, "controllers": CONTROLLERS}
        start("kube-controller-manager", own | {"leader-elect": "false", "secure-port": 0})
        yield plane
