"""Agents inside the test's own event loop, on real sockets. They start much faster than processes."""

import asyncio
import json
from dataclasses import replace

import aiohttp

from dsad_agent.readings.options import LiveOptions
from dsad_agent.runner import AgentOptions, ConfigSource, run_agent
from dsad_service.listen import Listen
from dsad_service.network_config import read_config
from support.site import Site
from support.waiting import eventually


class Agents(Site):
    """Use with `async with`. `call` holds further arguments for every request, such as credentials."""

    def __init__(self, folder, devices, *, call=None, **site):
        super().__init__(folder, devices, **site)
        self.call = call or {}
        self.tasks = {}
        self.reload = {}

    async def __aenter__(self):
        self.http = aiohttp.ClientSession()
        return self

    async def __aexit__(self, *error):
        await self.http.close()
        await asyncio.gather(*(self.stop(device) for device in list(self.tasks)))
        self.release_ports()

    def options(self, device, *, model=None, urls=None, **changes):
        """`model` and `urls` give this agent a config that differs from the file."""

        def read():
            config = self.config(model=model, urls=urls) if model or urls else read_config(self.config_path)
            return config.assignment(device)

        options = AgentOptions(
            id=device,
            state_dir=self.state_dir(device),
            network=ConfigSource(self.config_path, read),
            live=LiveOptions(data=self.data_path(device)),
            listen=Listen.from_url(self.urls[device]),
        )
        return replace(options, **changes)

    def start(self, device, **changes):
        self.reload[device] = asyncio.Event()
        self.tasks[device] = asyncio.create_task(
            run_agent(self.options(device, **changes), self.reload[device])
        )

    def start_all(self, **changes):
        for device in self.urls:
            self.start(device, **changes)

    async def stop(self, device):
        task = self.tasks.pop(device)
        task.cancel()
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()

    async def request(self, device, method, path, **options):
        """The response, with its body read."""
        if self.tasks[device].done():
            self.tasks.pop(device).result()
        response = await self.http.request(method, self.urls[device] + path, **self.call | options)
        await response.read()
        return response

    async def get(self, device, path):
        return await (await self.request(device, "GET", path)).json()

    async def wait_for_status(self, device, where=lambda status: True):
        last = None

        async def reached():
            nonlocal last
            last = await self.get(device, "/v1/status")
            return where(last) and last

        try:
            return await eventually(reached, f"a status of {device}")
        except AssertionError as error:
            raise AssertionError(f"{error}; the last was {last}") from None

    async def wait_for_model(self, devices=None, where=lambda model: True):
        """The model of exactly `devices` (by default all), once they are all ready and serve the same one."""
        devices = sorted(devices or self.urls)

        async def agreed():
            bodies = set()
            for device in devices:
                if (await self.get(device, "/v1/status"))["state"] != "ready":
                    return None
                bodies.add(await (await self.request(device, "GET", "/v1/model")).text())
            model = json.loads(bodies.pop())
            return not bodies and sorted(model["devices"]) == devices and where(model) and model

        return await eventually(agreed, f"a model of {devices}")

    async def metric(self, device, sample):
        """The value of one line of /metrics, such as `dsad_link_up{neighbour="b"}`."""
        text = await (await self.request(device, "GET", "/metrics")).text()
        (line,) = (line for line in text.splitlines() if line.startswith(f"{sample} "))
        return float(line.split()[-1])
