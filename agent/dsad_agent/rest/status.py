"""What an agent says about itself and its network."""

import time
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

from dsad_agent.agent import Agent
from dsad_agent.assignments import Source
from dsad_agent.rest.documents import Network, Status
from dsad_protocol.status import DeviceStatus, NeighbourStatus
from dsad_service.replies import Refusal
from dsad_service.tls import expiry_warnings

WITHOUT_TARGET = "this device has no reading of the target, so it only gets the model, and estimates by it"


def status_of(agent: Agent, source: Source) -> Status:
    driver, served, latest, assessment = (
        agent.driver,
        agent.publication,
        agent.models.latest,
        agent.intake.assessment,
    )
    starting = f"waiting for {source.waiting_for}" if source.waiting_for else "starting"
    fields: dict[str, Any] = {
        "id": agent.id,
        "state": "failed" if agent.failure else "waiting",
        "reason": agent.failure or ("reading the data" if driver else starting),
    }
    if node := driver and driver.status():
        fields = asdict(node)
        fields["history"] = [{"round": round, "gap": gap} for round, gap in node.history]
        fields["neighbours"] = [_with_cause(agent, each) for each in node.neighbours]
    if served:
        fields["model_version"], fields["model_published_at"] = served.model.version, served.published_at
        fields["model_age"] = max(time.time() - served.published_at.timestamp(), 0.0)
    losses = agent.bridge.losses.warnings if agent.bridge else ()
    return Status(
        warnings=[
            *assessment.warnings,
            *losses,
            *([WITHOUT_TARGET] if agent.intake.lacks_target else ()),
            *expiry_warnings(agent.expiries),
            *fields.pop("warnings", ()),
        ],
        recent_loss=assessment.recent_loss,
        model_outdated=agent.is_outdated,
        model_pinned=agent.models.pinned is not None,
        quarantined=latest.model.in_quarantine if latest else {},
        other_settings=[each.id for each in (driver.network() if driver else ()) if each.other_settings],
        silence=agent.intake.silence(time.monotonic()),
        problems=agent.problems.all(),
        version=version("dsad"),
        **fields,
    )


def network_of(agent: Agent, source: Source) -> Network:
    alone = DeviceStatus(agent.id, member=False, rows=None, failure=agent.failure, links={}, health={})
    devices = (agent.driver.network() if agent.driver else []) or [alone]
    return Network(**dict(status_of(agent, source)), devices=devices)  # it takes the fields that it has too


def unavailable(what: str, agent: Agent, source: Source) -> Refusal:
    status = status_of(agent, source)
    why = f"{status.state}: {status.reason}" if status.reason else status.state
    return Refusal(503, f"{what} ({why})", {"Retry-After": "1"})


def _with_cause(agent: Agent, neighbour: NeighbourStatus) -> NeighbourStatus:
    """The node knows why it refused a neighbour; only the keeper knows why a link does not come up."""
    keeper = agent.mesh.keepers.get(neighbour.id) if agent.mesh else None
    if not keeper or neighbour.state not in ("down", "dead"):
        return neighbour
    no_url = None if keeper.url else "it has no URL, and has not dialled"
    return replace(neighbour, reason=keeper.trouble or neighbour.reason or no_url)
