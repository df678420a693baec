"""Many refits and reconnects leave an agent's memory and file descriptors where they were."""

import asyncio

import psutil

from support.cluster import Cluster
from support.site import draw_rows
from support.waiting import wait_until
from support.wiretap import Wiretap

WARM_UP, CYCLES = 10, 30
MAX_GROWTH_BYTES = 2 * 2**20


async def test_memory_and_file_descriptors_stay_flat(tmp_path):
    network = {"peer_timeout": 4, "refit_interval": 0}
    with Cluster(tmp_path, "ab", model={"tau": [0.1, 0.9]}, network=network) as cluster:
        async with Wiretap(cluster.urls["b"]) as tap:
            loop = asyncio.get_running_loop()
            cluster.config_path.write_text(cluster.config(urls={"a": None, "b": tap.url}).to_toml())
            for device, url in cluster.urls.items():
                cluster.start(device, "--listen", url.removeprefix("http://"), "--window-rows", "100")

            def cycle(number):
                version = cluster.wait_for_model()["version"]
                rows = [
                    dict(zip(["x1", "x2", "x3", "y"], row, strict=True)) for row in draw_rows(str(number), 5)
                ]
                assert cluster["ab"[number % 2]].post("/v1/readings", {"rows": rows}).status == 200
                if number % 3 == 0:
                    loop.call_soon_threadsafe(tap.drop)
                cluster.wait_for_model(where=lambda model: model["version"] > version)
                assert all(cluster[device].get("/metrics").status == 200 for device in "ab")

            def soak():
                processes = [psutil.Process(cluster[device].process.pid) for device in "ab"]
                for number in range(WARM_UP):
                    cycle(number)
                before = [(process.memory_info().rss, process.num_fds()) for process in processes]
                for number in range(WARM_UP, WARM_UP + CYCLES):
                    cycle(number)
                for process, (memory, descriptors) in zip(processes, before, strict=True):
                    assert process.memory_info().rss - memory < MAX_GROWTH_BYTES
                    wait_until(lambda process=process, most=descriptors: process.num_fds() <= most)

            await asyncio.to_thread(soak)
