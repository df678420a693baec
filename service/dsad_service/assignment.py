"""An agent's part in a network. It comes from a config file, or from a coordinator on registering."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from dsad_errors.limits import MAX_DEVICES
from dsad_model.settings import ModelConfig
from dsad_protocol.policy import MIN_NEW_ROWS, MIN_ROWS, Policy
from dsad_service.devices import DeviceId, Url
from dsad_service.topology import MAX_NEIGHBOURS

REGISTER_PATH = "/v1/register"


class _Message(BaseModel):
    # Unknown keys are ignored, so that agents and coordinator can be upgraded one by one.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True, populate_by_name=True)

    format: Literal[1] = 1


class Assignment(_Message):
    id: DeviceId
    url: Url | None = Field(description="This agent's entry in [agents], if it has one.")
    model: ModelConfig
    roster: tuple[DeviceId, ...] = Field(max_length=MAX_DEVICES, description="Every device, in layout order.")
    neighbours: dict[DeviceId, Url | None] = Field(
        max_length=MAX_NEIGHBOURS, description="Who may link, and where to dial; null: wait to be dialled."
    )
    peer_timeout: float = Field(gt=0)
    refit_interval: float = Field(ge=0)
    checkpoint_interval: float = Field(gt=0)
    heartbeat_interval: float | None = Field(None, gt=0)
    policy: Policy = Field(default_factory=lambda: Policy(min_rows=MIN_ROWS, min_new_rows=MIN_NEW_ROWS))

    @property
    def refresh_interval(self) -> float:
        """Seconds between an agent's registrations: a coordinator gets at most 50 a second."""
        return max(2.0, len(self.roster) / 50)


class Registration(_Message):
    """`roster` and `neighbours` repeat the agent's last assignment: a restarted coordinator reads them."""

    id: DeviceId
    url: Url | None = Field(None, description="Where to dial this agent; 0.0.0.0 is the caller's address.")
    roster: tuple[DeviceId, ...] = Field((), max_length=MAX_DEVICES)
    neighbours: dict[DeviceId, Url | None] = Field({}, max_length=MAX_NEIGHBOURS)
