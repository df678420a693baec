"""What it costs to keep a model current."""

import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from benchmarks.measuring import Bench, MissingError, Result
from benchmarks.problems import Network, generated
from benchmarks.tasks import TUNED_ON, real_tables
from dsad.launcher import LocalNetwork
from dsad.simulator import linked_nodes, run_until_quiet
from dsad_model.document import Model, coefficient_matrix
from dsad_model.settings import ModelConfig
from dsad_protocol.node import Node
from dsad_protocol.policy import Policy
from dsad_readings.table.table import Table
from dsad_readings.times.durations import DAY, MINUTE
from dsad_service.network_config import NetworkSettings
from dsad_service.topology import shape_edges
from dsad_solver.rows import pinball

FEATURES = "SO2,NO2,CO,O3,TEMP,PRES,DEWP,RAIN,WSPM"
REPLAYED_HOURS, HOURS_AT_A_TIME = 8_000, 100
YEAR_ROWS = 8_760
DEFAULTS = NetworkSettings.parse({}).policy
_STREAMED_MINUTES = 240
_LISTENING_SECONDS, _QUICK_BEAT = 10.0, 0.25


def _beijing(**options: object) -> Network:
    config = ModelConfig.parse({"target": "PM2.5", "features": FEATURES, "tau": [0.1, 0.5, 0.9]} | options)
    tables = real_tables("beijing", config)
    return Network(tables, shape_edges("ring", list(tables)), config)


def _first(tables: Mapping[str, Table], rows: int) -> dict[str, Table]:
    return {name: table.take(slice(rows)) for name, table in tables.items()}


def _running(network: Network, rows: int, policy: Policy) -> dict[str, Node]:
    nodes = linked_nodes(
        _first(network.tables, rows), network.edges, network.config, policy=policy, as_agents=True
    )
    run_until_quiet(nodes)
    return nodes


def _model(nodes: Mapping[str, Node]) -> Model:
    model = next(iter(nodes.values())).model
    assert model is not None
    return model


def _cost(model: Model) -> str:
    return f"{model.bytes_sent / 1000:,.0f} kB, depth {model.message_depth}, {model.rounds} rounds"


def single_fits(bench: Bench) -> Iterator[Result]:
    yield Result("Beijing, cold, `--lambda auto`, τ = 0.1 and 0.9", _cost(_beijing(tau=[0.1, 0.9]).fit()))
    tied = _beijing(tau=[0.1, 0.9], features=f"PM10,{FEATURES}")
    yield Result("The same with PM10, which needs the exact finish", _cost(tied.fit()))
    network = _beijing()
    nodes, name = _running(network, YEAR_ROWS, Policy()), next(iter(network.tables))
    yield Result("A year of it, three τ, cold", _cost(_model(nodes)))
    for more in (1, 100):
        nodes[name].set_table(network.tables[name].take(slice(YEAR_ROWS + more)))
        run_until_quiet(nodes)
        yield Result(f"The refit when one device has {more} more", _cost(_model(nodes)))
    for title, task in TUNED_ON.items():
        tables = {name: site.table.take(slice(site.cut)) for name, site in task.sites().items()}
        model = Network(tables, shape_edges("ring", list(tables)), task.config).fit()
        each = model.bytes_sent / len(tables) / 1e6
        yield Result(f"{title}: a first fit", f"{each:.2f} MB a device, depth {model.message_depth}")


def small_refits(bench: Bench) -> Iterator[Result]:
    for what, options in (
        ("lasso", {}),
        ("MCP", {"penalty": "mcp", "lambda_": "auto", "tau": 0.5}),
        ("MCP, three τ", {"penalty": "mcp", "lambda_": "auto", "tau": [0.1, 0.5, 0.9]}),
        ("`--terms auto`", {"penalty": "mcp", "lambda_": "auto", "tau": 0.5, "terms": "auto"}),
    ):
        for rows in (500, 2_000):
            network = generated(6, rows + 40, 18, **options)
            nodes, name = _running(network, rows, Policy()), next(iter(network.tables))
            cold = _model(nodes).message_depth
            nodes[name].set_table(network.tables[name])
            run_until_quiet(nodes)
            yield Result(
                f"Ring of 6 with {rows:,} × 18 each, {what}: depth of the refit after 40 new rows",
                f"{_model(nodes).message_depth}, and {cold} cold",
            )


def _excess(network: Network, served: Model) -> float:
    """The served model's loss on the present rows over that of a fresh fit with its λ and terms, at worst."""
    x, y = network.pooled(served)
    excess = []
    for fit, w in zip(served.fits, coefficient_matrix(served.fits, served.terms), strict=True):
        fresh = network.with_options(tau=(fit.tau,), lambda_=fit.lambda_).fit(warm_start=served).fits[0]
        excess.append(pinball(y - x @ w[:-1] - w[-1], fit.tau).mean() / (fresh.loss or 0.0) - 1)
    return float(max(excess))


def replay(bench: Bench, terms: str = "linear") -> Iterator[Result]:
    network = _beijing(terms=terms)
    total = next(iter(network.tables.values())).rows
    nodes = _running(network, total - REPLAYED_HOURS, DEFAULTS)
    sent, worst, earlier = 0, 0.0, _first(network.tables, total - REPLAYED_HOURS)
    for rows in range(total - REPLAYED_HOURS + HOURS_AT_A_TIME, total + 1, HOURS_AT_A_TIME):
        served, tables = _model(nodes), _first(network.tables, rows)
        for name, table in tables.items():
            nodes[name].set_table(table)
        sent += run_until_quiet(nodes)
        if _model(nodes) is not served or rows == total:  # it is stalest just before a refit
            worst = max(worst, _excess(Network(earlier, network.edges, network.config), served))
        earlier = tables
    share = sent / (REPLAYED_HOURS * len(nodes) * 8 * (FEATURES.count(",") + 2))
    value = f"{share:.2f}×; {_model(nodes).version - 1} refits; at most {worst:.3%} above the optimum"
    yield Result(
        f"Last {REPLAYED_HOURS:,} hours, `--terms {terms}`: all frames over the new rows as float64", value
    )


def a_day(bench: Bench) -> Iterator[Result]:
    """Four devices with 5,000 rows of 10 features each."""
    network = generated(4, 5_000 + _STREAMED_MINUTES, 10, penalty="mcp", lambda_="auto", tau=[0.1, 0.5, 0.9])
    for policy, minutes in (
        (Policy(), 20),
        (Policy(refit="when-needed"), _STREAMED_MINUTES),
        (Policy(refit="when-needed", report_interval=3600), _STREAMED_MINUTES),
    ):
        nodes, sent = _running(network, 5_000, policy), 0
        for minute in range(1, minutes + 1):
            for name, table in _first(network.tables, 5_000 + minute).items():
                nodes[name].set_table(table)
                nodes[name].tick(minute * MINUTE)
                sent += run_until_quiet(nodes)
        what = (
            f"A reading a minute, `{policy.refit}`, reports every {policy.report_interval:g} s: "
            "frames per device and day"
        )
        yield Result(what, f"{sent * DAY / MINUTE / minutes / len(nodes) / 1e6:,.2f} MB")
    beat = _bytes_per_heartbeat()
    for seconds in (5, 300):
        yield Result(
            f"Idle, a heartbeat every {seconds} s: packets per device and day, with two links",
            f"{2 * beat * DAY / seconds / 1e6:.2f} MB",
        )


def _bytes_per_heartbeat() -> float:
    """With the headers of IP and TCP, and the acknowledgement. Nothing else may use loopback meanwhile."""
    counter = Path("/sys/class/net/lo/statistics/tx_bytes")
    if not counter.exists():
        raise MissingError("it reads Linux's /sys")
    problem = generated(4, 100, 3)
    with LocalNetwork() as network:
        network.start(
            problem.tables, problem.edges, problem.config, settings={"heartbeat_interval": _QUICK_BEAT}
        )
        network.wait_for_model()
        time.sleep(3)
        before = int(counter.read_text())
        time.sleep(_LISTENING_SECONDS)
        return (int(counter.read_text()) - before) / (
            2 * len(problem.edges) * _LISTENING_SECONDS / _QUICK_BEAT
        )
