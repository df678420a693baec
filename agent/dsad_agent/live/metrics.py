"""Prometheus metrics of readings and alerts."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from dsad_agent.live.documents import Coverage

if TYPE_CHECKING:
    from dsad_agent.live.mqtt import MqttBridge


def collect(counts: Counter[str], coverage: Coverage | None, bridge: "MqttBridge | None") -> Iterator[Metric]:
    readings = CounterMetricFamily("dsad_readings", "New readings taken in.", labels=["source"])
    for source in ("file", "http", "mqtt"):
        readings.add_metric([source], counts[source])
    yield readings
    refused = CounterMetricFamily("dsad_refused_batches", "Batches of readings refused.", labels=["source"])
    refused.add_metric(["http"], counts["refused"])
    refused.add_metric(["mqtt"], bridge.refused if bridge else 0)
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
