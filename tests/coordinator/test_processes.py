"""`dsad coordinator` with real agents."""

import signal

from support.cluster import Cluster


def test_a_network_outlives_its_coordinator_and_takes_a_newcomer_from_the_next(tmp_path):
    with Cluster(tmp_path, ["a", "b", "c", "hub"], token="secret") as cluster:
        url = cluster.urls["hub"]
        config = tmp_path / "open.toml"
        config.write_text(cluster.config_path.read_text().partition("[agents]")[0])

        def start_coordinator():
            arguments = ["coordinator", "--config", config, "--listen", url.removeprefix("http://")]
            return cluster.run("hub", arguments, url).wait_until_up()

        def start(device):
            cluster.start(
                device, "--coordinator", url, "--listen", cluster.urls[device].removeprefix("http://")
            )

        start("a")
        start("b")
        coordinator = start_coordinator()
        first = cluster.wait_for_model(["a", "b"])
        topology = coordinator.get("/v1/topology").json()
        version = cluster["a"].status()["model_version"]

        coordinator.kill()
        coordinator = start_coordinator()

        def all_back():
            devices = coordinator.get("/v1/topology").json()["devices"]
            return devices and None not in [device["seconds_since_registration"] for device in devices]

        coordinator.wait_until(all_back, "both agents to register again")
        assert coordinator.get("/v1/topology").json()["edges"] == topology["edges"] == [["a", "b"]]
        assert cluster["a"].status()["model_version"] == version

        start("c")
        assert cluster.wait_for_model(["a", "b", "c"])["rows"] > first["rows"]
        assert coordinator.stop(signal.SIGINT) == 0
        assert "secret" not in coordinator.log()
