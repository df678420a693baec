"""Prints the Grafana dashboard. `make grafana` writes it to grafana.json."""

from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, prometheus, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.common import DataSourceRef
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    DataTransformerConfig,
    DynamicConfigValue,
    VariableRefresh,
    VariableSort,
)
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = DataSourceRef(type_val="prometheus", uid="${source}")
# A device is chosen by its id, but queried by its address: an id may hold any character.
OWN = 'instance="$device"'
TROUBLES = {
    "The agent does not answer": 'up{job="dsad"} == 0',
    "The fit has failed": 'dsad_state{state="failed"} == 1',
    "The sensor sends no values": "dsad_sensor_silent == 1",
    "Quarantined: its readings look broken": "dsad_quarantined == 1",
    "An episode: its readings have parted from what is usual": "dsad_episode == 1",
    "It is likely to pass a limit": "dsad_limit_likely == 1",
    "The agent has a lasting problem": "dsad_problems > 0",
    "Its predictions may be poor": "dsad_warnings > 0",
}


def query(expression: str, legend: str = "") -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(SOURCE).expr(expression).legend_format(legend)


def by_id(expression: str) -> str:
    return f"sum by (id) (({expression}) * on (job, instance) group_left (id) dsad_agent_info)"


def chart(title: str, description: str, lines: dict[str, str], span: int = 12) -> timeseries.Panel:
    panel = timeseries.Panel().title(title).description(description).datasource(SOURCE).span(span).height(9)
    for name, (legend, expression) in zip("ABCD", lines.items(), strict=False):
        panel.with_target(query(expression, legend).ref_id(name).range())
    return panel.legend(common.VizLegendOptions().show_legend(True))


def band_chart(title: str, description: str, quantiles: str, span: int) -> timeseries.Panel:
    lines = {
        "reading": f"sum(dsad_reading{{{OWN}}})",
        "high": f"max({quantiles})",
        "low": f"min({quantiles})",
    }
    edge = {"color": {"mode": "fixed", "fixedColor": "blue"}, "custom.lineWidth": 0}
    return (
        chart(title, description, lines, span)
        .override_by_name("reading", settings({"color": {"mode": "fixed", "fixedColor": "text"}}))
        .override_by_name("high", settings(edge | {"custom.fillBelowTo": "low", "custom.fillOpacity": 25}))
        .override_by_name("low", settings(edge))
    )


def settings(values: dict[str, Any]) -> list[DynamicConfigValue]:
    return [DynamicConfigValue(id_val=name, value=value) for name, value in values.items()]


def grid(title: str, description: str, columns: dict[str, str], order: str) -> table.Panel:
    """A column for each query, joined on their labels."""
    panel = table.Panel().title(title).description(description).datasource(SOURCE).span(12).height(9)
    names = {}
    for name, (column, expression) in zip("ABCDEF", columns.items(), strict=False):
        panel.with_target(query(expression).ref_id(name).instant().format(PromQueryFormat.TABLE))
        names[f"Value #{name}"] = column
    steps = {
        "merge": {},
        "organize": {"excludeByName": {"Time": True, "Value": True}, "renameByName": names},
        "sortBy": {"sort": [{"field": order}]},
    }
    return panel.transformations([DataTransformerConfig(id_val=id, options=own) for id, own in steps.items()])


def forecast() -> table.Panel:
    own = f"dsad_forecast{{{OWN}}}"
    columns = {
        "for": f"1000 * sum by (horizon) (dsad_forecast_timestamp_seconds{{{OWN}}})",
        "low": f"min by (horizon) ({own})",
        "median": f'sum by (horizon) (dsad_forecast{{{OWN}, tau="0.5"}})',
        "high": f"max by (horizon) ({own})",
    }
    panel = grid("Forecast", "The current forecast at each horizon.", columns, "for")
    return panel.override_by_name("for", settings({"unit": "dateTimeAsIso"})).no_value("No forecast")


def overall() -> table.Panel:
    own = f"dsad_forecast_overall{{{OWN}}}"
    columns = {
        "low": f"min by (statistic) ({own})",
        "median": f'sum by (statistic) (dsad_forecast_overall{{{OWN}, tau="0.5"}})',
        "high": f"max by (statistic) ({own})",
    }
    description = "The sum, the highest and the lowest of the readings at all horizons."
    return grid("Total and peak", description, columns, "statistic").no_value("No forecast")


def attention() -> table.Panel:
    each = (f'label_replace({test}, "trouble", "{text}", "", "")' for text, test in TROUBLES.items())
    # An agent that does not answer is known by the id that it last had.
    ids = "topk by (job, instance) (1, last_over_time(dsad_agent_info[7d]))"
    found = f"count by (job, instance, trouble) ({' or '.join(each)})"
    named = f"{found} * on (job, instance) group_left (id) ({ids} or on (job, instance) up)"
    description = "The agent's own dashboard, or dsad status, gives the cause."
    panel = grid(
        "Needs attention", description, {"Value": f"count by (id, instance, trouble) ({named})"}, "id"
    )
    return panel.no_value("Nothing needs attention")


def devices() -> table.Panel:
    columns = {"reading": "dsad_reading", "in band": "dsad_coverage_ratio", "rows": "dsad_rows"}
    panel = grid(
        "Devices",
        "A reading that is not current is left out.",
        {k: by_id(v) for k, v in columns.items()},
        "id",
    )
    return panel.override_by_name("in band", settings({"unit": "percentunit", "decimals": 0}))


def variable(name: str, expression: str, regex: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .label(name.capitalize())
        .datasource(SOURCE)
        .query(f"query_result({expression})")
        .regex(regex)
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(VariableSort.NUMERICAL_ASC)
    )


def board() -> dashboard.Dashboard:
    # Only a horizon that is a length of time can shift a query. Without one, any will do.
    horizons = (
        f'count by (horizon) (last_over_time(dsad_forecast{{{OWN}, horizon=~"[0-9]+[smhdw]"}}[7d])) '
        'or on () label_replace(vector(1), "horizon", "1h", "", "")'
    )
    agents = "count by (id, instance) (last_over_time(dsad_agent_info[7d]))"
    past_forecast = f'dsad_forecast{{{OWN}, horizon="$horizon"}} offset $horizon'
    coverage = {"{{id}}": by_id("dsad_coverage_ratio"), "aim": "max(dsad_nominal_coverage_ratio)"}
    losses = {
        "model": f"sum(dsad_recent_loss{{{OWN}}})",
        "repeating the last value": f"sum(dsad_recent_naive_loss{{{OWN}}})",
    }
    sent = {"{{id}}": by_id("sum by (job, instance) (rate(dsad_link_sent_bytes_total[$__rate_interval]))")}
    age = {"{{id}}": by_id("time() - dsad_model_published_timestamp_seconds")}
    chances = {"{{direction}} {{limit}}": f"sum by (direction, limit) (dsad_limit_chance_ratio{{{OWN}}})"}
    episodes = {"{{id}}": by_id("dsad_episode_size")}
    panels = [
        band_chart(
            "Reading and band", "The band was predicted before each reading.", f"dsad_band{{{OWN}}}", 24
        ),
        forecast(),
        band_chart("Reading, and its forecast of $horizon before", "How it turned out.", past_forecast, 12),
        overall(),
        chart("Chance of passing a limit", "At any horizon.", chances)
        .unit("percentunit")
        .no_value("No limit"),
        chart("Episodes", "How far readings lie from what is usual, while one is open.", episodes, 24),
        attention(),
        devices(),
        chart("Readings in the band", "Of each device's last 200.", coverage).unit("percentunit"),
        chart("Recent loss", "Pinball loss. Lower is better.", losses),
        chart("Age of the model", "Since the served one was published.", age).unit("s"),
        chart("Sent to neighbours", "Without heartbeats.", sent).unit("Bps"),
    ]
    built = (
        dashboard.Dashboard("dsad")
        .uid("dsad")
        .tags(["dsad"])
        .refresh("1m")
        .time("now-24h", "now")
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("source").label("Prometheus").type("prometheus"))
        .with_variable(variable("device", agents, r'/\bid="(?<text>[^"]+)|instance="(?<value>[^"]+)/g'))
        .with_variable(variable("horizon", horizons, '/horizon="([^"]+)"/'))
    )
    for number, panel in enumerate(panels, 1):
        built.with_panel(panel.id(number))
    return built


if __name__ == "__main__":
    print(JSONEncoder(sort_keys=True, indent=2).encode(board().build()))
