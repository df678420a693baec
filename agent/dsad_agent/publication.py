"""A model as an agent serves it."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from dsad_model.document import Model
from dsad_model.settings import ModelConfig


@dataclass(frozen=True)
class Publication:
    """The time stands beside the document, because every agent publishes the same bytes."""

    model: Model
    published_at: datetime
    device: str

    @cached_property
    def own(self) -> Model:
        """With this device's correction."""
        return self.model.for_device(self.device)

    def is_outdated(self, config: ModelConfig | None) -> bool:
        """Whether it was fitted under other settings. A model of the first release does not name them all."""
        model = self.model
        if config is None:
            return False
        if model.settings is not None:
            return not config.is_answered_by(model.settings)
        asked = (config.target, list(config.tau), config.penalty, list(config.features or model.features))
        return config.is_expanded or asked != (model.target, model.tau, model.fits[0].penalty, model.features)

    @cached_property
    def body(self) -> bytes:
        return self.model.shared.to_json().encode()

    @cached_property
    def etag(self) -> str:
        return hashlib.sha256(self.body).hexdigest()[:32]
