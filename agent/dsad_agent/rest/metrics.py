"""Prometheus metrics. They are read off the agent at each scrape, so they cost a fit nothing."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple, get_args

from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from dsad_agent.agent import Agent
from dsad_agent.rest.documents import Status
from dsad_protocol.status import State

_TRAFFIC = {
    "links": ("dsad_link_connects_total", "Times that the link to a neighbour came up"),
    "frames_sent": ("dsad_link_sent_frames_total", "Frames sent to a neighbour"),
    "bytes_sent": ("dsad_link_sent_bytes_total", "Bytes sent to a neighbour, in frames"),
    "heartbeats_sent": ("dsad_link_sent_heartbeats_total", "Heartbeats sent to a neighbour"),
    "frames_received": ("dsad_link_received_frames_total", "Frames received from a neighbour"),
    "bytes_received": ("dsad_link_received_bytes_total", "Bytes received from a neighbour, in frames"),
}


class _Scrape(NamedTuple):
    metrics: list[Metric]

    def collect(self) -> list[Metric]:
        return self.metrics


def render(agent: Agent, status: Status, fit_seconds: float, with_values: bool) -> bytes:
    own = chain(_agent(agent, status, fit_seconds), _model(agent, status), _readings(agent, status))
    metrics = [*ProcessCollector(registry=None).collect(), *own, *(_values(agent) if with_values else ())]
    return generate_latest(_Scrape([metric for metric in metrics if metric.samples]))


def _metric(
    name: str, meaning: str, value: float | Mapping[Any, float | None] | None, *labels: str
) -> Metric:
    """A counter if its name ends in _total. With labels, values come by label. None is left out."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    metric = kind(name, f"{meaning}.", labels=labels)
    for key, each in value.items() if isinstance(value, Mapping) else [((), value)]:
        if each is not None:
            metric.add_metric([*map(str, key if isinstance(key, tuple) else [key])], each)
    return metric


def _agent(agent: Agent, status: Status, fit_seconds: float) -> Iterator[Metric]:
    yield _metric("dsad_agent_info", "The agent", {(status.id, status.version): 1}, "id", "version")
    states = {state: state == status.state for state in get_args(State)}
    yield _metric("dsad_state", "1 for the state that the agent is in", states, "state")
    yield _metric("dsad_problems", "Problems listed in the status", len(status.problems))
    yield _metric("dsad_warnings", "Warnings listed in the status", len(status.warnings))
    yield _metric("dsad_internal_errors_total", "Errors after which work began anew", agent.crashes)
    yield _metric(
        "dsad_state_write_failures_total", "Failed writes to the state directory", agent.state.failed_writes
    )
    yield _metric("dsad_round", "Round of the current or last fit", status.round)
    yield _metric("dsad_gap", "Last reading of the convergence gap", status.gap)
    yield _metric("dsad_fit_seconds", "For how long the running fit has gone on", fit_seconds)
    yield _metric("dsad_members", "Devices that take part in the fit", len(status.members))
    yield _metric("dsad_missing_devices", "Devices that the fit goes without", len(status.missing_devices))
    lost = sum(
        not (each.reachable or each.asleep) for each in (agent.driver.network() if agent.driver else ())
    )
    yield _metric("dsad_unreachable_devices", "Devices out of reach that are not asleep", lost)
    yield _metric("dsad_quarantined_devices", "Devices in quarantine", len(status.quarantined))
    is_up = {each.id: each.state == "up" for each in status.neighbours}
    yield _metric("dsad_link_up", "Whether the link to a neighbour is up", is_up, "neighbour")
    keepers = agent.mesh.keepers if agent.mesh else {}
    for field, (name, meaning) in _TRAFFIC.items():
        totals = {peer: getattr(keeper.traffic, field) for peer, keeper in keepers.items()}
        yield _metric(name, meaning, totals, "neighbour")


def _model(agent: Agent, status: Status) -> Iterator[Metric]:
    yield _metric("dsad_models_published_total", "Models published", agent.models_published)
    yield _metric("dsad_unlearned_rows", "Rows since the last fit", status.unlearned_rows)
    yield _metric("dsad_staleness_ratio", "Share of the loss that a refit would gain", status.staleness)
    if recent := status.recent_loss:
        yield _metric("dsad_recent_loss", "Of the served model", recent.loss)
        yield _metric("dsad_recent_naive_loss", "Of repeating the last value", recent.naive_loss)
    if served := agent.publication:
        yield _metric("dsad_model_version", "Version of the served model", served.model.version)
        yield _metric(
            "dsad_model_published_timestamp_seconds", "When it was published", served.published_at.timestamp()
        )
        yield _metric("dsad_model_rows", "Rows of the whole network behind it", served.model.rows)
        yield _metric("dsad_model_rounds", "Rounds that it took", served.model.rounds)
        yield _metric("dsad_model_converged", "Whether it converged", served.model.converged)
        yield _metric("dsad_model_partial", "Whether devices are missing from it", served.model.partial)
        yield _metric("dsad_model_outdated", "Whether it has other settings", status.model_outdated)
        yield _metric("dsad_model_pinned", "Whether the served model is pinned", status.model_pinned)


def _readings(agent: Agent, status: Status) -> Iterator[Metric]:
    counts, coverage, bridge = agent.intake.counts, agent.intake.coverage(), agent.bridge
    yield _metric("dsad_rows", "Rows of this device", status.rows)
    taken = {source: counts[source] for source in ("file", "http", "mqtt")}
    yield _metric("dsad_readings_total", "New readings taken in", taken, "source")
    refused = {"http": counts["refused"], "mqtt": bridge.inbox.refused if bridge else 0}
    yield _metric("dsad_refused_batches_total", "Batches of readings refused", refused, "source")
    yield _metric("dsad_duplicate_batches_total", "Retries of a stored batch", counts["duplicates"])
    yield _metric("dsad_checked_readings_total", "Readings checked against a band", counts["checked"])
    yield _metric("dsad_outliers_total", "Readings outside their band", counts["outliers"])
    yield _metric(
        "dsad_mqtt_connected", "Whether the broker is reached", bridge.connected if bridge else None
    )
    yield _metric("dsad_sensor_silent", "Whether this sensor seems silent", status.silence is not None)
    yield _metric("dsad_quarantined", "Whether this device is in quarantine", status.id in status.quarantined)
    yield _metric("dsad_episodes_total", "Episodes that have been told", counts["episodes"])
    if coverage:
        yield _metric("dsad_episode", "Whether an episode is open", agent.intake.episodes().open is not None)
        yield _metric("dsad_drift", "Whether it is a lasting one", coverage.drift)
        likely = {(each.direction, each.limit): each.active for each in agent.intake.summary().limits}
        yield _metric("dsad_limit_likely", "Whether a limit's alert is active", likely, "direction", "limit")
    if coverage and coverage.nominal is not None:
        yield _metric("dsad_nominal_coverage_ratio", "Share that the band should hold", coverage.nominal)
        yield _metric("dsad_coverage_ratio", "Share of recent readings in the band", coverage.coverage)


def _values(agent: Agent) -> Iterator[Metric]:
    """Readings and forecasts, for as long as they are current."""
    if (coverage := agent.intake.coverage()) is None:  # the readings are not open yet
        return
    if reading := agent.intake.current_reading():
        yield _metric("dsad_reading", "The latest value of the target", reading.value)
        yield _metric("dsad_reading_timestamp_seconds", "When it was measured", reading.time)
        band = dict(zip(coverage.tau or (), (reading.lower, reading.upper), strict=False))
        yield _metric("dsad_band", "The quantiles that it was checked against", band, "tau")
    episode = agent.intake.episodes().open
    yield _metric("dsad_episode_size", "The open episode's mean departure", episode.size if episode else 0)
    yield _metric("dsad_episode_start_timestamp_seconds", "When it began", episode.start if episode else None)
    summary = agent.intake.summary()
    spans = {
        (name, tau): value
        for name, quantiles in (("sum", summary.sum), ("max", summary.max), ("min", summary.min))
        for tau, value in zip(summary.tau, quantiles, strict=False)
    }
    yield _metric("dsad_forecast_overall", "Of all horizons together", spans, "statistic", "tau")
    chances = {(each.direction, each.limit): each.chance for each in summary.limits}
    yield _metric("dsad_limit_chance_ratio", "That a limit is passed", chances, "direction", "limit")
    forecast = agent.intake.forecast()
    values = {
        (tau, each.horizon): each.quantiles[at]
        for each in forecast.horizons
        for at, tau in enumerate(forecast.tau)
    }
    yield _metric("dsad_forecast", "The current forecast", values, "tau", "horizon")
    times = {each.horizon: each.time for each in forecast.horizons}
    yield _metric("dsad_forecast_timestamp_seconds", "What time it is for", times, "horizon")
