"""The files and ports of a test network: what `support.cluster` and `support.agents` start agents from."""

import socket

import numpy as np

from dsad_service.network_config import NetworkConfig

MODEL = {"target": "y", "features": ["x1", "x2", "x3"], "penalty": "lasso", "lambda": 0.02}
# Unlike an agent's defaults, these let a test see each row arrive, and judge a model by its digits.
EXACT = {"tol": 1e-6}
EAGER = {"refit": "always", "refit_interval": 0.1, "min_rows": 1, "min_new_rows": 1}


def draw_rows(device, count=60):
    """Columns x1, x2, x3 and y = 1 + 2·x1 − x2 + noise, seeded by the device's id."""
    rng = np.random.default_rng(list(device.encode()))
    x = rng.normal(size=(count, 3))
    return np.column_stack([x, 1 + x @ [2, -1, 0] + 0.5 * rng.normal(size=count)])


def reserve_port():
    """A bound socket that does not listen: its port refuses calls, and only an agent told to will take it."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


class Site:
    """`model` is merged over MODEL, and `network` over EAGER. None removes a key."""

    def __init__(self, folder, devices, *, model=None, network=None, rows=60, scheme="http"):
        self.folder = folder
        self.config_path = folder / "network.toml"
        self.model = {key: value for key, value in (MODEL | (model or {})).items() if value is not None}
        self.model = (
            self.model
            if self.model.keys() & {"terms", "horizon"} or "tol" in (model or {})
            else self.model | EXACT
        )
        self.network = {key: value for key, value in (EAGER | (network or {})).items() if value is not None}
        self.scheme = scheme
        self.urls = {}
        self._holders = []
        for device in devices:
            self.add(device, rows)
        self.write_config()

    def add(self, device, rows=60):
        """Give a device a port and a data file. `write_config` makes it known."""
        self.urls[device] = self.spare_url()
        self.write_rows(device, draw_rows(device, rows))

    def spare_url(self):
        self._holders.append(reserve_port())
        return f"{self.scheme}://127.0.0.1:{self._holders[-1].getsockname()[1]}"

    def data_path(self, device):
        return self.folder / f"{device}.csv"

    def state_dir(self, device):
        return self.folder / f"{device}.state"

    def write_rows(self, device, rows, header="x1,x2,x3,y"):
        np.savetxt(self.data_path(device), rows, fmt="%.17g", delimiter=",", header=header, comments="")

    def config(self, *, model=None, urls=None):
        agents = self.urls | (urls or {})
        return NetworkConfig.parse(
            {"model": self.model | (model or {}), "network": self.network, "agents": agents}
        )

    def write_config(self):
        self.config_path.write_text(self.config().to_toml())

    def simulate(self):
        """The model that the same files give inside one process."""
        from dsad.simulator import simulate
        from dsad_readings.files import read_table

        config = self.config()
        tables = {device: read_table(self.data_path(device), config.model) for device in self.urls}
        return simulate(tables, config.edges(), config.model, policy=config.network.policy, as_agents=True)

    def release_ports(self):
        for holder in self._holders:
            holder.close()
