"""The Grafana dashboard's queries, put to a real Prometheus that scrapes the demo and a forecasting agent."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlencode, urlsplit
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from support.cluster import Cluster
from support.command import DSAD, environment
from support.outside import ROOT, program
from support.samples.hourly import FORECAST, TARGET, hourly, write_hourly
from support.site import reserve_port
from support.waiting import wait_until

TEXT = (ROOT / "deploy/grafana.json").read_text()
BOARD = json.loads(TEXT)
PANELS = {panel["title"]: [target["expr"] for target in panel["targets"]] for panel in BOARD["panels"]}
PAST_FORECAST = "Reading, and its forecast of $horizon before"
DEVICE = "roof's \\ west"


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


class Prometheus:
    def __init__(self, address):
        self._url = f"http://{address}/api/v1/query"

    def ask(self, expression, at=None, **variables):
        """Raises if the query is not valid."""
        for name, value in {"__rate_interval": "1m", "horizon": "1h", **variables}.items():
            expression = expression.replace(f"${name}", value)
        query = urlencode({"query": expression} | ({"time": at} if at else {}))
        with build_opener(ProxyHandler({})).open(f"{self._url}?{query}") as answer:
            return [(each["metric"], float(each["value"][1])) for each in json.load(answer)["data"]["result"]]

    def options(self, name, **variables):
        """What a variable's regex finds in each line, which Grafana writes as {label="value", …} 1."""
        [variable] = (each for each in BOARD["templating"]["list"] if each["name"] == name)
        pattern = variable["regex"][1:].rpartition("/")[0].replace("(?<", "(?P<")
        found = self.ask(variable["query"].removeprefix("query_result"), **variables)
        lines = (
            "{" + ", ".join(f'{key}="{text}"' for key, text in labels.items()) + "} 1" for labels, _ in found
        )
        return [[match[match.lastindex] for match in re.finditer(pattern, line)] for line in lines]


@pytest.fixture(scope="module")
def scraped(tmp_path_factory):
    """Prometheus, the forecasting agent, and the address of each target."""
    folder, server = tmp_path_factory.mktemp("grafana"), program("prometheus")
    serve = [*DSAD, "demo", "--serve", "--devices", "2"]
    with (
        running(serve, stdout=subprocess.PIPE, text=True, env=environment(TMPDIR=folder)) as demo,
        Cluster(
            folder, [DEVICE], model=FORECAST | {"above": [-50]}, network={"refit_interval": 1e6}
        ) as cluster,
        reserve_port() as port,
    ):
        write_hourly(cluster.data_path(DEVICE), hourly(last=-1))
        agent = cluster.start(DEVICE)
        cluster.wait_for_model()
        agent.post("/v1/readings", hourly(1, **{TARGET: 21.5}))
        urls = {"demo": demo.stdout.readline().split()[1], "agent": agent.url, "nobody": cluster.spare_url()}
        targets = {name: urlsplit(url).netloc for name, url in urls.items()}
        job = {
            "job_name": "dsad",
            "scrape_interval": "1s",
            "static_configs": [{"targets": [*targets.values()]}],
        }
        (folder / "prometheus.yml").write_text(yaml.safe_dump({"scrape_configs": [job]}))
        address = "{}:{}".format(*port.getsockname())
        with running(
            [
                server,
                "--config.file=prometheus.yml",
                "--storage.tsdb.path=data",
                f"--web.listen-address={address}",
            ],
            cwd=folder,
        ):
            prometheus = Prometheus(address)

            def has_all():
                try:
                    series = ("dsad_band", "up", "sum(rate(dsad_link_sent_bytes_total[1m]))")
                    return [len(prometheus.ask(each)) for each in series] == [4, 3, 1]
                except OSError:  # it is starting
                    return False

            wait_until(has_all, "two scrapes of each agent")
            yield prometheus, agent, targets


def test_the_file_is_what_the_script_generates():
    assert subprocess.check_output([sys.executable, ROOT / "deploy/grafana.py"], text=True) == TEXT


def test_every_query_gives_data_on_the_demo_but_for_the_forecast(scraped):
    prometheus, _, targets = scraped
    empty = {
        title
        for title, each in PANELS.items()
        for query in each
        if not prometheus.ask(query, device=targets["demo"])
    }
    assert empty == {"Forecast", PAST_FORECAST, "Total and peak", "Chance of passing a limit"}


def test_the_panels_show_what_the_agent_serves(scraped):
    prometheus, agent, targets = scraped

    def shown(title, **options):
        return [prometheus.ask(query, device=targets["agent"], **options) for query in PANELS[title]]

    [check], forecast = agent.get("/v1/readings").json()["readings"], agent.get("/v1/forecast").json()
    assert shown("Reading and band") == [[({}, check[key])] for key in ("value", "upper", "lower")]
    columns = [{labels["horizon"]: value for labels, value in column} for column in shown("Forecast")]
    for each in forecast["horizons"]:
        assert [column[each["horizon"]] for column in columns] == [1000 * each["time"], *each["quantiles"]]
    [(_, now)] = prometheus.ask("vector(time())")
    low, _, high = forecast["horizons"][1]["quantiles"]
    assert shown(PAST_FORECAST, at=now + 7200, horizon="2h")[1:] == [[({}, high)], [({}, low)]]
    assert ({"id": DEVICE}, 21.5) in shown("Devices")[0]
    summary = agent.get("/v1/forecast/summary").json()
    columns = [{labels["statistic"]: value for labels, value in each} for each in shown("Total and peak")]
    assert all([column[name] for column in columns] == summary[name] for name in ("sum", "max", "min"))
    assert shown("Chance of passing a limit") == [[({"direction": "above", "limit": "-50.0"}, 1)]]
    assert ({"id": DEVICE}, 0) in shown("Episodes")[0]


def test_the_choices_are_the_devices_and_their_horizons(scraped):
    prometheus, _, targets = scraped
    assert sorted(prometheus.options("device")) == [[DEVICE, targets["agent"]], ["sensor-1", targets["demo"]]]
    assert sorted(prometheus.options("horizon", device=targets["agent"])) == [["1h"], ["2h"], ["3h"], ["4h"]]
    assert prometheus.options("horizon", device=targets["demo"]) == [["1h"]]


def test_troubles_are_listed_by_device_even_once_it_is_down(scraped):
    prometheus, agent, targets = scraped

    def troubles():
        found = prometheus.ask(PANELS["Needs attention"][0])
        return {(labels.get("id", labels["instance"]), labels["trouble"]) for labels, _ in found}

    assert (targets["nobody"], "The agent does not answer") in troubles()
    agent.post("/v1/readings", [{"x": 1.0}] * 30)
    wait_until(lambda: (DEVICE, "The sensor sends no values") in troubles(), "the silence")
    assert prometheus.ask(PANELS["Reading and band"][0], device=targets["agent"]) == []
    agent.kill()
    wait_until(lambda: (DEVICE, "The agent does not answer") in troubles(), "the agent to be down")


def test_the_agent_has_every_metric_that_it_uses():
    source = "".join(path.read_text() for path in (ROOT / "agent/dsad_agent/rest").glob("*metrics.py"))
    names = set(re.findall(r"dsad_\w+", TEXT))
    assert [name for name in names if f'"{name}"' not in source] == []
