"""What an agent says about itself and its network."""

import time
from dataclasses import asdict
from importlib.metadata import version

from dsad_agent.agent import Agent
from dsad_agent.assignments import Source
from dsad_agent.publication import Publication
from dsad_agent.rest.documents import Device, LocalFit, LocalModel, Neighbour, Network, Status
from dsad_model.document import GapReading
from dsad_model.prediction.neighbours.blend import Blend
from dsad_protocol.status import NeighbourStatus


def status_of(agent: Agent, source: Source) -> Status:
    publication = agent.publication
    status = Status(
        id=agent.id,
        state="failed" if agent.failure else "waiting",
        reason=agent.failure or _starting(agent, source),
        model_version=publication.model.version if publication else None,
        model_published_at=publication.published_at if publication else None,
        model_age=max(time.time() - publication.published_at.timestamp(), 0.0) if publication else None,
        recent_loss=agent.intake.assessment.recent_loss,
        warnings=[
            *agent.intake.assessment.warnings,
            *(agent.bridge.losses.warnings if agent.bridge else ()),
        ],
        model_outdated=agent.is_outdated,
        model_pinned=agent.models.pinned is not None,
        quarantined=agent.models.latest.model.in_quarantine if agent.models.latest else {},
        other_settings=[
            each.id for each in (agent.driver.network() if agent.driver else ()) if each.other_settings
        ],
        silence=agent.intake.silence(time.monotonic()),
        problems=agent.problems.all(),
        version=version("dsad"),
    )
    node = agent.driver.status() if agent.driver else None
    if node is None:
        return status
    return status.model_copy(
        update={
            "state": node.state,
            "reason": node.reason,
            "stage": node.stage,
            "round": node.round,
            "rows": node.rows,
            "gap": node.gap,
            "history": [GapReading(round=round_, gap=gap) for round_, gap in node.history],
            "neighbours": [_neighbour(agent, neighbour) for neighbour in node.neighbours],
            "unlearned_rows": node.unlearned_rows,
            "staleness": node.staleness,
            "warnings": [*status.warnings, *node.warnings],
            "members": list(node.members),
            "missing_devices": list(node.missing_devices),
        }
    )


def network_of(agent: Agent, source: Source) -> Network:
    status = status_of(agent, source)
    known = agent.driver.network() if agent.driver else []
    alone = Device(id=agent.id, member=False, rows=None, failure=agent.failure, links={}, health={})
    return Network(
        id=agent.id,
        state=status.state,
        round=status.round,
        model_version=status.model_version,
        missing_devices=status.missing_devices,
        devices=[Device(**asdict(device)) for device in known] or [alone],
    )


def local_model(publication: Publication, blend: Blend | None = None) -> LocalModel:
    model, device = publication.own, publication.device
    correction, fits = publication.model.corrections.get(device), []
    for fit in model.fits:
        own = (fit.device_models or {}).get(device)
        best = own or fit
        fits.append(
            LocalFit(
                tau=fit.tau,
                intercept=best.intercept,
                coefficients=best.coefficients,
                own=bool(own or correction),
            )
        )
    return LocalModel(
        id=device,
        target=model.target,
        model_version=model.version,
        fits=fits,
        correction=correction,
        blend=blend,
    )


def _starting(agent: Agent, source: Source) -> str:
    if agent.driver:
        return "reading the data"
    return f"waiting for {source.waiting_for}" if source.waiting_for else "starting"


def _neighbour(agent: Agent, neighbour: NeighbourStatus) -> Neighbour:
    """The node knows why it refused a neighbour; only the keeper knows why a link does not come up."""
    keeper = agent.mesh.keepers.get(neighbour.id) if agent.mesh else None
    reason = neighbour.reason
    if keeper and neighbour.state in ("down", "dead"):
        reason = keeper.trouble or reason or (None if keeper.url else "it has no URL, and has not dialled")
    return Neighbour(id=neighbour.id, state=neighbour.state, reason=reason)
