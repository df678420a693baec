"""A whole network in one process: the agents' own state machine, with lists in place of sockets."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np

from dsad.blends import with_blends
from dsad_errors import InputError
from dsad_fit.details import joined
from dsad_fit.member import FitNode, Member
from dsad_fit.participant import RoundEvent, RoundObserver
from dsad_model.document import Model
from dsad_model.prediction.predictor import require_times
from dsad_model.settings import ModelConfig
from dsad_protocol.actions import Close, Crash, Send
from dsad_protocol.errors import COLLECTING, RunError
from dsad_protocol.membership import KnownNetwork
from dsad_protocol.messages import ASLEEP
from dsad_protocol.policy import Policy
from dsad_protocol.status import NodeStatus
from dsad_readings.table.column_check import check_columns
from dsad_readings.table.table import Table
from dsad_service.topology import check_edges, neighbours_of
from dsad_solver.arrays import Array


def simulate(
    tables: Mapping[str, Table],
    edges: Iterable[tuple[str, str]],
    config: ModelConfig,
    *,
    warm_start: Model | None = None,
    on_round: RoundObserver | None = None,
    on_status: Callable[[NodeStatus], None] | None = None,
    policy: Policy | None = None,
    as_agents: bool = False,
) -> Model:
    """The model of these tables and links, and what each device keeps.

    With `as_agents` it is the one that they would publish, to the bit. Otherwise a plain fit is exact.
    """
    edges = list(edges)
    for table in tables.values() if config.neighbour_readings else ():
        require_times(table)
    nodes = linked_nodes(
        tables, edges, config, warm_start=warm_start, on_round=on_round, policy=policy, as_agents=as_agents
    )
    run_until_quiet(nodes, on_status)
    watched = next(iter(nodes.values()))
    status = watched.status()
    if status.state == "ready" and watched.model is not None:
        model = joined({name: node.model for name, node in nodes.items() if node.model})
        return with_blends(model, tables, edges, config)
    if status.state != "fitting" and status.reason:
        raise InputError(status.reason.removeprefix(COLLECTING))
    raise RunError("internal error: the network stopped without a model")


class History:
    """An `on_round` that records every device's coefficients."""

    def __init__(self) -> None:
        self._seen: dict[tuple[float, str], list[Array]] = defaultdict(list)

    def __call__(self, event: RoundEvent) -> None:
        self._seen[event.tau, event.device].append(event.coefficients.copy())

    def arrays(self, model: Model, devices: Collection[str]) -> dict[float, Array]:
        """For each τ: rounds × devices × coefficients."""
        rounds = {tau: zip(*(self._seen[tau, each] for each in devices), strict=False) for tau in model.tau}
        return {
            tau: np.reshape([*own], (-1, len(devices), len(model.terms) + 1)) for tau, own in rounds.items()
        }


def linked_nodes(
    tables: Mapping[str, Table],
    edges: Iterable[tuple[str, str]],
    config: ModelConfig,
    *,
    warm_start: Model | None = None,
    on_round: RoundObserver | None = None,
    policy: Policy | None = None,
    as_agents: bool = False,
) -> dict[str, FitNode]:
    names = list(tables)
    for table in tables.values():
        check_columns(table, config)
    neighbours, model = neighbours_of(check_edges(edges, names), names), warm_start and warm_start.shared
    nodes = {
        name: FitNode(
            Member(
                name,
                config,
                tables[name],
                model=model,
                policy=policy,
                on_round=on_round,
                holds_all_rows=not as_agents,
            ),
            neighbours[name],
            incarnation="simulated",
            refit_interval=0,
            checkpoint_interval=None,
        )
        for name in names
    }
    known = KnownNetwork.of(node.record for node in nodes.values())
    for name, node in nodes.items():
        node.preload(known)
        for peer in neighbours[name]:
            node.link_up(peer)
    return nodes


def run_until_quiet(nodes: dict[str, FitNode], on_status: Callable[[NodeStatus], None] | None = None) -> int:
    """Pass frames on until no node has work left. Gives the bytes of all of them."""
    sent = 0
    watched = next(iter(nodes.values()))
    queue, queued = deque(nodes), set(nodes)
    while queue:
        node = nodes[name := queue.popleft()]
        queued.remove(name)
        while node.runnable:
            node.step()
            if on_status is not None and node is watched:
                on_status(node.status())
        for action in node.take_actions():
            if isinstance(action, Crash):
                raise RunError(f"internal error on {name!r}: {action.error!r}") from action.error
            if isinstance(action, Close):
                raise RunError(f"internal error: {name} closed its link to {action.peer}: {action.reason}")
            if isinstance(action, Send):
                sent += len(action.frame)
                nodes[action.peer].receive(name, action.frame)
                if action.peer not in queued:
                    queued.add(action.peer)
                    queue.append(action.peer)
        if node.record.failure not in (None, ASLEEP):
            raise InputError(node.status().reason)
    return sent
