"""Who is in the network, and where. Nothing is stored: after a restart the agents tell it again."""

import logging
from collections.abc import Sequence

from dsad_errors.wording import suggest
from dsad_service.assignment import Assignment, Registration
from dsad_service.network_config import NetworkConfig
from dsad_service.replies import Refusal
from dsad_service.topology import Edge, neighbours_of

log = logging.getLogger(__name__)


class Registry:
    def __init__(self, config: NetworkConfig) -> None:
        self._config = config
        self._listed = frozenset(config.roster)
        self._advertised: dict[str, str] = {}
        self._neighbours: dict[str, tuple[str, ...]] = {}
        self.roster: tuple[str, ...] = ()
        self.edges: tuple[Edge, ...] = ()
        self.last_seen: dict[str, float] = {}
        if self._listed:
            self._lay_out(config.roster)

    def register(self, registration: Registration, now: float) -> Assignment:
        device = registration.id
        if not self._listed:
            self._admit(registration)
        elif device not in self._listed:
            hint = suggest(device, self._listed)
            raise Refusal(403, f"{device!r} is not a device of the coordinator's config.{hint}")
        self._learn_addresses(registration)
        if device not in self.last_seen:
            log.info("Registered %r.", device)
        self.last_seen[device] = now
        # An agent that holds an assignment has been let through before.
        wanted = len(self._listed) or self._config.network.min_devices
        if len(self.roster) < wanted and not registration.roster:
            raise Refusal(503, f"waiting for {wanted} devices to register; {len(self.roster)} have")
        neighbours = {other: self.url_of(other) for other in self._neighbours[device]}
        return self._config.assign(device, self.roster, neighbours)

    def url_of(self, device: str) -> str | None:
        return self._config.agents.get(device) or self._advertised.get(device)

    def _admit(self, registration: Registration) -> None:
        """Devices stand in the order in which they joined, so a newcomer leaves the others in place.

        A roster that names strangers comes from before a restart, and its order is the one in force.
        """
        roster: Sequence[str] = self.roster
        if not self._neighbours.keys() >= set(registration.roster):
            roster = [*registration.roster, *roster]
        if len(joined := dict.fromkeys([*roster, registration.id])) > len(self.roster):
            self._lay_out(tuple(joined))

    def _lay_out(self, roster: tuple[str, ...]) -> None:
        self.edges = self._config.network.lay_out(roster)
        self._neighbours = neighbours_of(self.edges, roster)
        self.roster = roster

    def _learn_addresses(self, registration: Registration) -> None:
        for other, url in registration.neighbours.items():
            if url is not None and other in self._neighbours:
                self._advertised.setdefault(other, url)
        if registration.url is not None:
            self._advertised[registration.id] = registration.url
