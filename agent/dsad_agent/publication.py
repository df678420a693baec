"""A model as an agent serves it."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from dsad_protocol.model import Model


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

    @cached_property
    def body(self) -> bytes:
        return self.model.shared.to_json().encode()

    @cached_property
    def etag(self) -> str:
        return hashlib.sha256(self.body).hexdigest()[:32]
