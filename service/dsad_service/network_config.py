"""network.toml: what to fit, who talks to whom, and where the agents are."""

import io
import json
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from dsad_errors import InputError
from dsad_errors.limits import MAX_DEVICES
from dsad_errors.validation import Settings
from dsad_errors.wording import suggest
from dsad_model.settings import ModelConfig
from dsad_protocol.policy import MIN_NEW_ROWS, MIN_ROWS, Policy, Refit
from dsad_service.assignment import Assignment
from dsad_service.devices import DeviceId, Url
from dsad_service.topology import Edge, Point, Shape, check_edges, neighbours_of, radius_edges, shape_edges

MAX_CONFIG_BYTES = 8 * 2**20
LAYOUTS = ("topology", "edges", "positions", "coordinates")


class NetworkSettings(Settings, Policy):
    """The `[network]` table."""

    refit: Refit = "when-needed"
    min_rows: int = Field(MIN_ROWS, ge=1)
    min_new_rows: int = Field(MIN_NEW_ROWS, ge=1)
    topology: Shape | None = None
    edges: tuple[tuple[DeviceId, DeviceId], ...] | None = Field(None, min_length=1)
    positions: dict[DeviceId, Point] | None = Field(None, min_length=1)
    coordinates: dict[DeviceId, Point] | None = Field(None, min_length=1)
    radius: float | None = Field(None, gt=0)
    peer_timeout: float = Field(30.0, gt=0)
    refit_interval: float = Field(2.0, ge=0)
    checkpoint_interval: float = Field(5.0, gt=0)
    heartbeat_interval: float | None = Field(None, gt=0)
    min_devices: int = Field(1, ge=1, le=MAX_DEVICES)

    @field_validator("edges", mode="before")
    @classmethod
    def _pairs_of_ids(cls, edges: Any) -> Any:
        if not isinstance(edges, list | tuple):
            return edges
        for edge in edges:
            if not isinstance(edge, list | tuple) or len(edge) != 2:
                raise ValueError(f'each edge is a pair of ids like ["a", "b"], not {edge!r:.60}')
        # The keys of [agents] are text even when they look like numbers.
        return [[str(end) if type(end) is int else end for end in edge] for edge in edges]

    @field_validator("positions", "coordinates", mode="before")
    @classmethod
    def _pairs_of_numbers(cls, points: Any) -> Any:
        for device, point in points.items() if isinstance(points, Mapping) else ():
            if not isinstance(point, list | tuple) or len(point) != 2 or bool in map(type, point):
                raise ValueError(f"{device!r} needs two numbers like [39.9, 116.4], not {point!r:.60}")
        return points

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        given = [key for key in LAYOUTS if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(f"give {given[0]} or {given[1]}, not both")
        if (self.points is None) != (self.radius is None):
            raise ValueError("radius and positions (or coordinates) go together")
        if 4 * (self.heartbeat_interval or 0) > self.peer_timeout:
            raise ValueError("heartbeat_interval may be a quarter of peer_timeout at most")
        for device, (latitude, longitude) in (self.coordinates or {}).items():
            if abs(latitude) > 90 or abs(longitude) > 360:
                raise ValueError(f"coordinates of {device!r} must be [latitude, longitude] in degrees")
        return self

    @property
    def points(self) -> dict[str, Point] | None:
        return self.positions or self.coordinates

    def lay_out(self, devices: Sequence[str]) -> tuple[Edge, ...]:
        """The checked edges between `devices`."""
        if self.edges is not None:
            return check_edges(self.edges, devices)
        if (points := self.points) is None or self.radius is None:
            return shape_edges(self.topology or "ring", devices)
        if unplaced := [device for device in devices if device not in points]:
            raise InputError(f"{unplaced[0]!r} has no position.{suggest(unplaced[0], points)}")
        placed = {device: points[device] for device in devices}
        return radius_edges(placed, self.radius, geographic=self.coordinates is not None)


class NetworkConfig(Settings):
    model: ModelConfig
    network: NetworkSettings = Field(default_factory=lambda: NetworkSettings.parse({}))
    agents: dict[DeviceId, Url | None] = Field(default_factory=dict)

    @classmethod
    def from_toml(cls, data: bytes, source: str) -> Self:
        """Parse a config file's bytes. Errors begin with `source`."""
        try:
            if len(data) > MAX_CONFIG_BYTES:
                raise InputError(f"a config file may hold at most {MAX_CONFIG_BYTES // 2**20} MiB")
            text = io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data)).read()
            return cls.parse(tomllib.loads(text))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        except UnicodeError:
            raise InputError(f"{source}: it is not UTF-8 text: save the file as UTF-8") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source}: not valid TOML: {error}") from None

    def to_toml(self) -> str:
        """The settings that were given, as text that `from_toml` reads back."""
        import tomli_w

        tables = self.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True)
        tables["agents"] = {device: url or "" for device, url in self.agents.items()}
        return tomli_w.dumps({name: table for name, table in tables.items() if table})

    @model_validator(mode="before")
    @classmethod
    def _keys_in_their_tables(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        homes = dict.fromkeys([*ModelConfig.model_fields, "lambda"], "model")
        homes |= dict.fromkeys(NetworkSettings.model_fields, "network")
        for table, keys in (("", given), ("model", given.get("model")), ("network", given.get("network"))):
            for key in keys if isinstance(keys, Mapping) else ():
                if homes.get(key, table) != table:
                    raise ValueError(f"{key} belongs below a [{homes[key]}] line")
        return given

    @field_validator("agents", mode="before")
    @classmethod
    def _addresses(cls, agents: Any) -> Any:
        if not isinstance(agents, Mapping):
            return agents
        for device, url in agents.items():
            if isinstance(url, Mapping) and url:
                dotted = f"{device}.{next(iter(url))}"
                raise ValueError(f'write each as id = "URL", and quote an id with a dot: "{dotted}"')
        return {device: None if url == "" else url for device, url in agents.items()}

    @model_validator(mode="after")
    def _workable(self) -> Self:
        owners: dict[str, str] = {}
        for device, url in self.agents.items():
            if url is not None and owners.setdefault(url, device) != device:
                raise ValueError(f"agents: {owners[url]!r} and {device!r} have the same URL, {url}")
        if self.roster:
            self.edges()
        return self

    @property
    def roster(self) -> tuple[str, ...]:
        """The devices that the file names, in its order. Empty if any device may register."""
        ends = (end for edge in self.network.edges or () for end in edge)
        return tuple(self.agents or self.network.points or dict.fromkeys(ends))

    def edges(self) -> tuple[Edge, ...]:
        return self.network.lay_out(self.roster)

    def assignment(self, device: str) -> Assignment:
        """The part of `device` in a network that has no coordinator."""
        if not self.agents:
            raise InputError("the config has no [agents] table: list the agents, or use --coordinator")
        if device not in self.agents:
            raise InputError(f"{device!r} is not in the config's [agents].{suggest(device, self.agents)}")
        neighbours = {other: self.agents[other] for other in neighbours_of(self.edges(), self.roster)[device]}
        if self.agents[device] is None and (mute := [other for other, url in neighbours.items() if not url]):
            raise InputError(f"{device!r} and {mute[0]!r} are neighbours, but neither has a URL to dial")
        return self.assign(device, self.roster, neighbours)

    def assign(self, device: str, roster: Sequence[str], neighbours: Mapping[str, str | None]) -> Assignment:
        return Assignment(
            id=device,
            url=self.agents.get(device),
            model=self.model,
            roster=tuple(roster),
            neighbours=dict(neighbours),
            peer_timeout=self.network.peer_timeout,
            refit_interval=self.network.refit_interval,
            checkpoint_interval=self.network.checkpoint_interval,
            heartbeat_interval=self.network.heartbeat_interval,
            policy=self.network.policy,
        )


def read_config(path: Path) -> NetworkConfig:
    try:
        with path.open("rb") as file:
            return NetworkConfig.from_toml(file.read(MAX_CONFIG_BYTES + 1), str(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
