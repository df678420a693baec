"""Real `dsad agent` processes on loopback.

with Cluster(tmp_path, ["a", "b"], model={"tau": [0.1, 0.9]}, network={"peer_timeout": 5}) as cluster:
    cluster.start("a", "--window-rows", "100")
    cluster.start("b")
    model = cluster.wait_for_model()
    cluster["a"].post("/v1/predict", {"rows": [...]}).json()
"""

import http.client
import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from urllib.parse import urlsplit

from support.site import Site
from support.waiting import PATIENCE, wait_until


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self):
        return json.loads(self.body)


class Service:
    """One `dsad` process that serves HTTP at `url`."""

    def __init__(self, arguments, url, log_path, token=None, env=None, **popen):
        self.url, self.token, self._log_path = url, token, log_path
        clean = {name: value for name, value in os.environ.items() if not name.startswith("DSAD_")}
        with log_path.open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "dsad", *map(str, arguments)],
                env=clean | ({"DSAD_TOKEN": token} if token else {}) | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                **popen,
            )

    def log(self):
        """Of this process and of those that ran under its name before."""
        return self._log_path.read_text()

    def request(self, method, path, body=None, headers=None):
        credentials = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        connection = http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=PATIENCE)
        try:
            connection.request(method, path, body, credentials | (headers or {}))
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())
        finally:
            connection.close()

    def get(self, path, headers=None):
        return self.request("GET", path, headers=headers)

    def post(self, path, document=None, headers=None):
        return self.request("POST", path, None if document is None else json.dumps(document), headers)

    def put(self, path, document):
        return self.request("PUT", path, json.dumps(document))

    def status(self):
        return self.get("/v1/status").json()

    def wait_until(self, condition, what="the condition"):
        """Fails at once, with the log, if the process ends."""

        def while_alive():
            assert self.process.poll() is None, f"exit code {self.process.returncode}\n{self.log()}"
            return condition()

        return wait_until(while_alive, what, self.log)

    def wait_until_up(self):
        self.wait_until(lambda: self.get("/healthz").status == 200, "/healthz")
        return self

    def stop(self, how=signal.SIGTERM):
        """Its exit code."""
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)

    def kill(self):
        self.stop(signal.SIGKILL)


class Cluster(Site):
    """Leaving the `with` block kills what still runs."""

    def __init__(self, folder, devices, *, token=None, **site):
        super().__init__(folder, devices, **site)
        self.token = token
        self._agents = {}
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for service in self._started:
            service.kill()
        self.release_ports()

    def __getitem__(self, device):
        return self._agents[device]

    def run(self, name, arguments, url, **options):
        """Any `dsad` service, such as a coordinator."""
        self._started.append(Service(arguments, url, self.folder / f"{name}.log", self.token, **options))
        return self._started[-1]

    def start(self, device, *flags, data=True, **options):
        """Start an agent, or start it again with its state. It does not wait for the agent to listen."""
        own = {"--id": device, "--state-dir": self.state_dir(device)}
        own |= {"--data": self.data_path(device)} if data else {}
        arguments = ["agent", *(word for pair in own.items() if pair[0] not in flags for word in pair)]
        arguments += [] if {"--coordinator", "--config"} & set(flags) else ["--config", self.config_path]
        self._agents[device] = self.run(device, [*arguments, *flags], self.urls[device], **options)
        return self._agents[device]

    def start_all(self, *flags, **options):
        for device in self.urls:
            self.start(device, *flags, **options)

    def wait_for_model(self, devices=None, where=lambda model: True):
        """The model of exactly `devices` (by default all), once they are all ready and serve the same one."""
        devices = sorted(devices or self.urls)

        def agreed():
            if any(self[device].wait_until(self[device].status)["state"] != "ready" for device in devices):
                return None
            bodies = {self[device].get("/v1/model").body for device in devices}
            model = json.loads(bodies.pop())
            return not bodies and sorted(model["devices"]) == devices and where(model) and model

        return wait_until(agreed, f"a model of {devices}", lambda: "\n".join(self[d].log() for d in devices))
