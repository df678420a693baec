"""Certificates for tests, from the authority that `dsad init` uses."""

from dsad.deployment.certificates import LIFETIME, Identity
from dsad_service.tls import CA_FILE, CERTIFICATE_FILE, KEY_FILE, agent_name


class Authority:
    def __init__(self, directory):
        self.directory = directory
        self.identity = Identity.new_authority()

    def folder(self, name, hosts=("127.0.0.1",), lifetime=LIFETIME):
        """A `--tls-dir` for the holder of the DNS name `name`."""
        folder = self.directory / name
        folder.mkdir(parents=True, exist_ok=True)
        issued = self.identity.issue(name, hosts, lifetime)
        (folder / CA_FILE).write_bytes(self.identity.certificate_pem)
        (folder / CERTIFICATE_FILE).write_bytes(issued.certificate_pem)
        (folder / KEY_FILE).write_bytes(issued.key_pem)
        return folder

    def agent(self, device, **options):
        return self.folder(agent_name(device), **options)

    def trust_only(self):
        """What a browser has: the authority's certificate, and none of its own."""
        self.directory.mkdir(parents=True, exist_ok=True)
        (self.directory / CA_FILE).write_bytes(self.identity.certificate_pem)
        return self.directory
