"""A model as an agent serves it."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

from dsad_migrations.settings import fitted_under
from dsad_model.document import Model
from dsad_model.settings import ModelConfig


@dataclass(frozen=True)
class Publication:
    """The time is not part of the model, so that every agent serves the same bytes."""

    model: Model
    published_at: datetime
    device: str

    @cached_property
    def own(self) -> Model:
        """With this device's correction."""
        return self.model.for_device(self.device)

    def is_outdated(self, config: ModelConfig | None) -> bool:
        """Whether it was fitted under other settings."""
        if config is None or self.model.settings == config.digest:
            return False
        return not fitted_under(self._document, config.shared())

    @cached_property
    def _document(self) -> dict[str, Any]:
        return self.model.to_dict()

    @cached_property
    def body(self) -> bytes:
        return self.model.shared.to_json().encode()

    @cached_property
    def etag(self) -> str:
        return hashlib.sha256(self.body).hexdigest()[:32]
