"""`dsad status`: the whole network, as one of its agents or its coordinator sees it."""

import json
import sys
import time
from contextlib import nullcontext
from typing import Annotated

from pydantic import BaseModel

from dsad.cli.options import Json, TlsDir, argument, flag, switch
from dsad.cli.tables import table
from dsad.cli.terminal import printable, show, tell, until_stopped
from dsad.client import Client, NoAnswerError, NotFoundError
from dsad.report.contents import ABSENT, count, number
from dsad_agent.rest.documents import Network, Status
from dsad_coordinator.app import TOPOLOGY_PATH
from dsad_errors import InputError
from dsad_errors.wording import listing
from dsad_protocol.status import DeviceStatus
from dsad_readings.times.durations import rough_duration
from dsad_service.tls import CERTIFICATE_FILE, Expiry, expiry_warnings
from dsad_service.topology import neighbours_of


def status(
    url: Annotated[str, argument("URL", "Of any agent, or of the coordinator.")],
    watch: Annotated[bool, switch("--watch", "Keep it up to date, until Ctrl-C.")] = False,
    interval: Annotated[float, flag("SECONDS", "Between looks, with --watch.")] = 1.0,
    as_json: Json = False,
    tls_dir: TlsDir = None,
) -> None:
    """Show the whole network, as one of its agents sees it.

    The token comes from DSAD_TOKEN, or from the file that DSAD_TOKEN_FILE names.
    """
    if not 0.1 <= interval <= 3600:
        raise InputError(f"--interval must be 0.1 to 3600 seconds, not {interval:g}")
    client = Client.to(url, tls_dir)
    for warning in expiry_warnings(Expiry.read(tls_dir / CERTIFICATE_FILE)) if tls_dir else ():
        tell(f"Warning: {warning}")
    if not watch:
        document, text = look(client)
        return show(json.dumps(document, indent=2) if as_json else text)
    from rich.live import Live
    from rich.text import Text

    # On a terminal the view is redrawn in place. Elsewhere it is printed again when it changes.
    with until_stopped(), Live() if sys.stdout.isatty() and not as_json else nullcontext() as screen:
        last = None
        while True:
            try:
                document, text = look(client)
            except NoAnswerError as error:  # news to show, not a reason to stop watching
                document, text = {"error": str(error)}, printable(f"Waiting: {error}")
            view = json.dumps(document) if as_json else f"{text}\n"
            if screen:
                screen.update(Text(view))
            elif view != last:
                show(last := view)
            time.sleep(interval)


class _Registered(BaseModel):
    id: str
    url: str | None
    seconds_since_registration: float | None


class _Topology(BaseModel):
    devices: list[_Registered]
    edges: list[tuple[str, str]]
    warnings: list[str] = []


def look(client: Client) -> tuple[object, str]:
    """What there is to see, as JSON values and as text."""
    try:
        status = client.call("GET", "/v1/status", read=Status.model_validate_json)
    except NotFoundError:
        topology = client.call("GET", TOPOLOGY_PATH, read=_Topology.model_validate_json)
        return topology.model_dump(mode="json", exclude_unset=True), _coordinator_text(topology)
    network = client.call("GET", "/v1/network", read=Network.model_validate_json)
    document = status.model_dump(mode="json") | network.model_dump(mode="json", include={"devices"})
    return document, _agent_text(status, network)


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


def _device_row(device: DeviceStatus, status: Status) -> list[str]:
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
        + "".join(f"\nWarning: {printable(warning)}" for warning in topology.warnings)
    )
