"""Prometheus metrics. They are read off the agent at each scrape, so they cost a round nothing."""

from collections.abc import Iterable, Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily
from prometheus_client.registry import Collector

from dsad_agent.agent import Agent
from dsad_agent.publication import Publication
from dsad_agent.rest.documents import Status
from dsad_agent.rest.value_metrics import ValueCollector
from dsad_protocol.status import State

TRAFFIC = {
    "links": ("dsad_link_connects", "Times that the link to a neighbour came up."),
    "frames_sent": ("dsad_link_sent_frames", "Frames sent to a neighbour."),
    "bytes_sent": ("dsad_link_sent_bytes", "Bytes sent to a neighbour, in frames."),
    "heartbeats_sent": ("dsad_link_sent_heartbeats", "Heartbeats sent to a neighbour."),
    "frames_received": ("dsad_link_received_frames", "Frames received from a neighbour."),
    "bytes_received": ("dsad_link_received_bytes", "Bytes received from a neighbour, in frames."),
}


def render(agent: Agent, status: Status, fit_seconds: float, with_values: bool) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_AgentCollector(agent, status, fit_seconds))
    if with_values:
        registry.register(ValueCollector(agent.intake))
    return generate_latest(registry)


class _AgentCollector(Collector):
    def __init__(self, agent: Agent, status: Status, fit_seconds: float) -> None:
        self._agent = agent
        self._fit_seconds = fit_seconds
        self._status = status

    def collect(self) -> Iterable[Metric]:
        agent = self._agent
        yield from _progress(self._status)
        yield from _upkeep(agent, self._status, self._fit_seconds)
        yield from _links(agent, self._status)
        yield CounterMetricFamily("dsad_models_published", "Models published.", agent.models_published)
        yield CounterMetricFamily(
            "dsad_state_write_failures", "Failed writes to the state directory.", agent.state.failed_writes
        )
        yield CounterMetricFamily(
            "dsad_internal_errors", "Errors after which work began anew.", agent.crashes
        )
        if agent.publication:
            yield from _model(agent.publication)
        yield from _readings(agent)


def _progress(status: Status) -> Iterator[Metric]:
    yield InfoMetricFamily("dsad_agent", "The agent.", {"id": status.id, "version": status.version})
    states = GaugeMetricFamily("dsad_state", "1 for the state that the agent is in.", labels=["state"])
    for state in get_args(State):
        states.add_metric([state], state == status.state)
    yield states
    yield GaugeMetricFamily("dsad_round", "Round of the current or last fit.", status.round)
    yield GaugeMetricFamily("dsad_rows", "Rows of this device.", status.rows)
    yield GaugeMetricFamily("dsad_members", "Devices that take part in the fit.", len(status.members))
    yield GaugeMetricFamily("dsad_missing_devices", "Devices that do not.", len(status.missing_devices))
    yield GaugeMetricFamily("dsad_problems", "Problems listed in the status.", len(status.problems))
    if status.gap is not None:
        yield GaugeMetricFamily("dsad_gap", "Last reading of the convergence gap.", status.gap)


def _upkeep(agent: Agent, status: Status, fit_seconds: float) -> Iterator[Metric]:
    lost = sum(
        not (each.reachable or each.asleep) for each in (agent.driver.network() if agent.driver else ())
    )
    yield GaugeMetricFamily("dsad_unreachable_devices", "Devices out of reach that are not asleep.", lost)
    yield GaugeMetricFamily("dsad_fit_seconds", "For how long the running fit has gone on.", fit_seconds)
    yield GaugeMetricFamily(
        "dsad_sensor_silent", "Whether this sensor seems silent.", status.silence is not None
    )
    yield GaugeMetricFamily("dsad_quarantined", "Whether this device is.", status.id in status.quarantined)
    yield GaugeMetricFamily("dsad_quarantined_devices", "Devices in quarantine.", len(status.quarantined))
    if agent.publication:
        yield GaugeMetricFamily(
            "dsad_model_outdated", "Whether it has other settings.", status.model_outdated
        )
        yield GaugeMetricFamily(
            "dsad_model_pinned", "Whether the served model is pinned.", status.model_pinned
        )
    yield GaugeMetricFamily("dsad_unlearned_rows", "Rows since the last fit.", status.unlearned_rows)
    yield GaugeMetricFamily("dsad_warnings", "Warnings listed in the status.", len(status.warnings))
    if recent := status.recent_loss:
        yield GaugeMetricFamily("dsad_recent_loss", "Of the served model.", recent.loss)
        yield GaugeMetricFamily("dsad_recent_naive_loss", "Of repeating the last value.", recent.naive_loss)
    if status.staleness is not None:
        yield GaugeMetricFamily(
            "dsad_staleness_ratio", "Share of the loss that a refit would gain.", status.staleness
        )


def _links(agent: Agent, status: Status) -> Iterator[Metric]:
    up = GaugeMetricFamily("dsad_link_up", "Whether the link to a neighbour is up.", labels=["neighbour"])
    for neighbour in status.neighbours:
        up.add_metric([neighbour.id], neighbour.state == "up")
    yield up
    for field, (name, meaning) in TRAFFIC.items():
        totals = CounterMetricFamily(name, meaning, labels=["neighbour"])
        for peer, keeper in agent.mesh.keepers.items() if agent.mesh else ():
            totals.add_metric([peer], getattr(keeper.traffic, field))
        yield totals


def _model(publication: Publication) -> Iterator[Metric]:
    model, published = publication.model, publication.published_at.timestamp()
    yield GaugeMetricFamily("dsad_model_version", "Version of the served model.", model.version)
    yield GaugeMetricFamily("dsad_model_published_timestamp_seconds", "When it was published.", published)
    yield GaugeMetricFamily("dsad_model_rows", "Rows of the whole network behind it.", model.rows)
    yield GaugeMetricFamily("dsad_model_rounds", "Rounds that it took.", model.rounds)
    yield GaugeMetricFamily("dsad_model_converged", "Whether it converged.", model.converged)
    yield GaugeMetricFamily("dsad_model_partial", "Whether devices are missing from it.", model.partial)


def _readings(agent: Agent) -> Iterator[Metric]:
    counts, coverage, bridge = agent.intake.counts, agent.intake.coverage(), agent.bridge
    readings = CounterMetricFamily("dsad_readings", "New readings taken in.", labels=["source"])
    for source in ("file", "http", "mqtt"):
        readings.add_metric([source], counts[source])
    yield readings
    refused = CounterMetricFamily("dsad_refused_batches", "Batches of readings refused.", labels=["source"])
    refused.add_metric(["http"], counts["refused"])
    refused.add_metric(["mqtt"], bridge.inbox.refused if bridge else 0)
    yield refused
    yield CounterMetricFamily("dsad_duplicate_batches", "Retries of a stored batch.", counts["duplicates"])
    yield CounterMetricFamily("dsad_checked_readings", "Readings checked against a band.", counts["checked"])
    yield CounterMetricFamily("dsad_outliers", "Readings outside their band.", counts["outliers"])
    if bridge:
        yield GaugeMetricFamily("dsad_mqtt_connected", "Whether the broker is reached.", bridge.connected)
    if coverage and coverage.nominal is not None:
        yield GaugeMetricFamily("dsad_drift", "Whether coverage departs from nominal.", coverage.drift)
        yield GaugeMetricFamily(
            "dsad_nominal_coverage_ratio", "Share that the band should hold.", coverage.nominal
        )
    if coverage and coverage.coverage is not None:
        yield GaugeMetricFamily(
            "dsad_coverage_ratio", "Share of recent readings in the band.", coverage.coverage
        )
