"""A real Kubernetes control plane on loopback. It has no node, so its pods stay pending."""

import json
import os
import secrets
import subprocess
from contextlib import ExitStack, contextmanager

import yaml

from dsad.deployment.certificates import Identity
from support.image import run
from support.outside import conda_program
from support.site import reserve_port
from support.waiting import wait_until

CONTROLLERS = "statefulset,serviceaccount,garbagecollector,persistentvolume-binder,pvc-protection"
RESTRICTED = {
    "apiVersion": "apiserver.config.k8s.io/v1",
    "kind": "AdmissionConfiguration",
    "plugins": [
        {
            "name": "PodSecurity",
            "configuration": {
                "apiVersion": "pod-security.admission.config.k8s.io/v1",
                "kind": "PodSecurityConfiguration",
                "defaults": {"enforce": "restricted"},
            },
        }
    ],
}


class ControlPlane:
    def __init__(self, folder):
        self._folder, programs = folder, conda_program("kubectl").parent
        self._env = {"PATH": f"{programs}:{os.defpath}", "HOME": folder, "KUBECONFIG": folder / "kubeconfig"}

    def shell(self, command):
        return run("sh", "-c", command, env=self._env)

    def get(self, namespace, kinds):
        """By kind and name."""
        items = json.loads(self.shell(f"kubectl -n {namespace} get {kinds} -o json"))["items"]
        return {f"{each['kind']}/{each['metadata']['name']}": each for each in items}

    def wait_until(self, condition, what):
        return wait_until(condition, what, lambda: (self._folder / "log").read_text()[-4000:])

    @contextmanager
    def running(self):
        folder, token, authority = self._folder, secrets.token_hex(16), Identity.new_authority()
        with ExitStack() as parts:
            clients, peers, api = (parts.enter_context(reserve_port()).getsockname()[1] for _ in range(3))
            server = authority.issue("api", ["127.0.0.1"])
            cluster = {"server": f"https://127.0.0.1:{api}", "certificate-authority": "ca.crt"}
            kubeconfig = {
                "clusters": [{"name": "test", "cluster": cluster}],
                "users": [{"name": "test", "user": {"token": token}}],
                "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
                "current-context": "test",
            }
            files = {
                "ca.crt": authority.certificate_pem.decode(),
                "tls.crt": server.certificate_pem.decode(),
                "tls.key": server.key_pem.decode(),
                "tokens": f"{token},test,test,system:masters\n",
                "admission": yaml.safe_dump(RESTRICTED),
                "kubeconfig": yaml.safe_dump(kubeconfig),
            }
            for name, text in files.items():
                (folder / name).write_text(text)
            log = parts.enter_context((folder / "log").open("ab"))

            def start(name, flags):
                command = [conda_program(name), *flags.split()]
                process = parts.enter_context(subprocess.Popen(command, cwd=folder, stdout=log, stderr=log))
                parts.callback(process.kill)

            store = f"http://127.0.0.1:{clients}"
            start(
                "etcd",
                f"--listen-client-urls={store} --advertise-client-urls={store} "
                f"--listen-peer-urls=http://127.0.0.1:{peers}",
            )
            start(
                "kube-apiserver",
                f"--etcd-servers={store} --bind-address=127.0.0.1 --secure-port={api} "
                "--advertise-address=127.0.0.1 --endpoint-reconciler-type=none "
                "--service-cluster-ip-range=10.0.0.0/24 "
                "--tls-cert-file=tls.crt --tls-private-key-file=tls.key "
                "--service-account-issuer=test --service-account-key-file=tls.crt "
                "--service-account-signing-key-file=tls.key --token-auth-file=tokens "
                "--authorization-mode=RBAC --admission-control-config-file=admission",
            )
            self.wait_until(lambda: self.shell("kubectl get --raw /readyz || true") == "ok", "the API server")
            start(
                "kube-controller-manager",
                f"--kubeconfig=kubeconfig --secure-port=0 --leader-elect=false --controllers={CONTROLLERS}",
            )
            yield self
