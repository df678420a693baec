"""One look at a running network, through an agent or through its coordinator."""

from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from dsad.cli.tables import table
from dsad.cli.terminal import printable
from dsad.client import Client, NoAnswerError
from dsad.report.contents import ABSENT, count, number
from dsad_agent.rest.documents import Device, Error, Network, Status
from dsad_coordinator.app import TOPOLOGY_PATH
from dsad_errors import InputError
from dsad_errors.wording import listing
from dsad_readings.times.durations import rough_duration
from dsad_service.topology import neighbours_of

Reply = TypeVar("Reply", bound=BaseModel)


@dataclass(frozen=True)
class Picture:
    document: dict[str, Any]
    text: str


class _Registered(BaseModel):
    id: str
    url: str | None
    seconds_since_registration: float | None


class _Topology(BaseModel):
    devices: list[_Registered]
    edges: list[tuple[str, str]]


def look(client: Client) -> Picture:
    """Raises `NoAnswerError` for what may pass, and `InputError` for what the user must change."""
    status = _fetch(client, "/v1/status", Status)
    if status and (network := _fetch(client, "/v1/network", Network)):
        document = status.model_dump(mode="json") | network.model_dump(mode="json", include={"devices"})
        return Picture(document, _agent_text(status, network))
    if topology := _fetch(client, TOPOLOGY_PATH, _Topology):
        return Picture(topology.model_dump(mode="json"), _coordinator_text(topology))
    raise InputError(f"{client.url} answers, but not as a dsad agent or coordinator does")


def _fetch(client: Client, route: str, kind: type[Reply]) -> Reply | None:
    code, body = client.get(route)
    if code == 401:
        advice = (
            "refuses this token" if client.headers else "needs a token: set DSAD_TOKEN or DSAD_TOKEN_FILE"
        )
        raise InputError(f"{client.url} {advice}")
    if code >= 500:
        raise NoAnswerError(f"it answers with status {code}")
    try:
        if code == 403:
            raise InputError(f"{client.url} refuses: {Error.model_validate_json(body).error}")
        return kind.model_validate_json(body) if code == 200 else None
    except ValidationError:
        return None


def _agent_text(status: Status, network: Network) -> str:
    members = sum(device.member and device.reachable for device in network.devices)
    head = [_state_line(status), _model_line(status)]
    if recent := status.recent_loss:
        ours, naive = number(recent.loss, 3), number(recent.naive_loss, 3)
        rows_used = "" if recent.held_out else " (on fitted rows)"
        head.append(f"Recent loss here: {ours}{rows_used}; repeating the last value: {naive}")
    head.append(f"Network: {members} of {count(len(network.devices), 'device')} in the fit")
    if status.missing_devices:
        head[-1] += f"; missing: {listing(status.missing_devices)}"
    if status.other_settings:
        head.append(f"Not yet with this agent's settings: {listing(status.other_settings)}")
    rows = [_device_row(device, status) for device in network.devices]
    devices = table(["device", "state", "rows", "links up", "in band", "notes"], rows, "<<>>><")
    foot = [
        f"Link to {neighbour.id} is {neighbour.state}" + (f": {neighbour.reason}" if neighbour.reason else "")
        for neighbour in status.neighbours
        if neighbour.state != "up"
    ]
    foot += [f"Warning: {warning}" for warning in status.warnings]
    foot += [f"Problem: {problem}" for problem in status.problems]
    return "\n".join([*map(printable, head), "", devices, *([""] if foot else []), *map(printable, foot)])


def _state_line(status: Status) -> str:
    details = [status.stage] if status.stage else []
    if status.round:
        details.append(f"round {status.round:,}")
    if status.gap is not None:
        details.append(f"gap {status.gap:.1e}")
    line = f"Agent {status.id}: {status.state}" + (f" ({', '.join(details)})" if details else "")
    return f"{line}: {status.reason}" if status.reason else line


def _model_line(status: Status) -> str:
    if status.model_published_at is None:
        return "Model: none yet"
    moment = status.model_published_at.astimezone()
    notes = ["pinned"] * status.model_pinned + ["OUTDATED: it has other settings"] * status.model_outdated
    if status.unlearned_rows:
        gain = "" if status.staleness is None else f" (a refit would gain about {status.staleness:.3%})"
        notes.append(f"{count(status.unlearned_rows, 'row')} here not yet learned{gain}")
    age = "" if status.model_age is None else f", {rough_duration(max(status.model_age, 1))} ago"
    return "; ".join(
        [f"Model: version {status.model_version}, published {moment:%Y-%m-%d %H:%M:%S %Z}{age}", *notes]
    )


def _device_row(device: Device, status: Status) -> list[str]:
    """What was last heard of a device that is away is stale, so it is not shown."""
    version = f"dsad {device.version}" if device.version not in (None, status.version) else None
    if not device.failure and (device.asleep or not device.reachable or device.id in status.missing_devices):
        state = (
            "asleep" if device.asleep else "missing" if device.id in status.missing_devices else "unreachable"
        )
        return [device.id, state, ABSENT, ABSENT, ABSENT, version or "other settings" * device.other_settings]
    health = device.health
    notes = [device.failure, health.get("problem"), version]
    if health.get("silent"):
        notes.append(f"SILENT: {health['silence']}" if health.get("silence") else "SILENT")
    if device.id in status.quarantined:
        notes.insert(0, f"QUARANTINED: {status.quarantined[device.id]}")
    if health.get("drift"):
        doubt = " or weather" if health.get("drift_against") == "model" else ""
        notes.insert(0, f"DRIFT ({health.get('drift_kind')}){doubt}")
    if down := [peer for peer, up in device.links.items() if not up]:
        notes.append(f"no link to {listing(down)}")
    return [
        device.id,
        "failed" if device.failure else "member" if device.member else "waiting",
        ABSENT if device.rows is None else f"{device.rows:,}",
        f"{sum(device.links.values())}/{len(device.links)}" if device.links else ABSENT,
        _in_band(health.get("coverage"), health.get("nominal")),
        "; ".join(str(note) for note in notes if note),
    ]


def _in_band(coverage: object, nominal: object) -> str:
    if isinstance(coverage, int | float) and isinstance(nominal, int | float):
        return f"{coverage:.0%} (aim {nominal:.0%})"
    return ABSENT


def _coordinator_text(topology: _Topology) -> str:
    ends = [end for edge in topology.edges for end in edge]
    neighbours = neighbours_of(topology.edges, [*(device.id for device in topology.devices), *ends])
    rows = [
        [
            device.id,
            device.url or ABSENT,
            "never" if (age := device.seconds_since_registration) is None else f"{age:.0f} s ago",
            listing(neighbours[device.id]),
        ]
        for device in topology.devices
    ]
    return (
        f"Coordinator: {count(len(rows), 'device')}, {count(len(topology.edges), 'edge')}\n"
        "It sees no data and no model. For the fit, run `dsad status` on any agent's address.\n\n"
        + table(["device", "address", "registered", "neighbours"], rows, "<<><")
    )
