"""When a device asks for a refit, and how little it lets into one. These are keys of `[network]`."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Refit = Literal["always", "when-needed"]
KEPT_HERE = "the details stay on the device, in its log"  # said in their place
MIN_ROWS, MIN_NEW_ROWS = 20, 10  # an agent's defaults


class Policy(BaseModel):
    """The defaults here are those of a fit on one machine. A network's are in `NetworkSettings`."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    refit: Refit = "always"
    refit_gain: float = Field(default=0.001, gt=0, lt=1)
    min_rows: int = Field(default=1, ge=1)
    min_new_rows: int = Field(default=1, ge=1)
    report_interval: float = Field(default=300.0, ge=0)
    readings_interval: float = Field(default=0.0, ge=0)

    @property
    def is_when_needed(self) -> bool:
        return self.refit == "when-needed"

    @property
    def policy(self) -> "Policy":
        """These settings alone, of a table that has more."""
        return Policy(**{name: getattr(self, name) for name in Policy.model_fields})
