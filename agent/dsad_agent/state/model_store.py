"""The models that an agent keeps: the latest, a bounded history, and the one that is pinned."""

import re
from datetime import UTC, datetime
from typing import Any

from dsad_agent.publication import Publication
from dsad_agent.state.directory import MODEL, StateDirectory
from dsad_errors import InputError
from dsad_model.document import Model

KEPT_MODELS = 20
PIN = "pin.json"
_NAME = re.compile(r"model-(\d+)\.json")


class ModelStore:
    def __init__(self, state: StateDirectory, device: str) -> None:
        self._state, self._device = state, device
        self.latest = self._read(MODEL)
        self._versions = {
            int(found[1]) for path in state.path.iterdir() if (found := _NAME.fullmatch(path.name))
        }
        pin = state.read_document(PIN, _pinned_version)
        self.pinned = self.find(pin.content) if pin and pin.content is not None else None

    @property
    def served(self) -> Publication | None:
        return self.pinned or self.latest

    @property
    def versions(self) -> list[int]:
        """The newest first."""
        return sorted(self._versions | ({self.latest.model.version} if self.latest else set()), reverse=True)

    def find(self, version: int) -> Publication | None:
        if self.latest and self.latest.model.version == version:
            return self.latest
        return self._read(_name_of(version)) if version in self._versions else None

    async def add(self, model: Model) -> None:
        publication = Publication(model, datetime.now(UTC), self._device)
        if self.latest and self.latest.model.version != model.version:
            await self._keep(self.latest)
        await self._state.write_document(MODEL, model.to_dict(), publication.published_at)
        self.latest = publication
        for version in self.versions[KEPT_MODELS:]:
            if not (self.pinned and self.pinned.model.version == version):
                self._versions.discard(version)
                self._state.remove(_name_of(version))

    async def pin(self, publication: Publication | None) -> None:
        """Raises `OSError`, and changes nothing, if the pin would not outlast a restart."""
        version = publication.model.version if publication else None
        await self._state.write_now(
            PIN, {"version": version}, () if version is None else (MODEL, _name_of(version))
        )
        self.pinned = publication

    async def _keep(self, publication: Publication) -> None:
        name = _name_of(publication.model.version)
        if not self._state.link(MODEL, name):
            await self._state.write_document(name, publication.model.to_dict(), publication.published_at)
        self._versions.add(publication.model.version)

    def _read(self, name: str) -> Publication | None:
        saved = self._state.read_document(name, Model.from_dict)
        return Publication(saved.content, saved.saved_at, self._device) if saved else None


def _name_of(version: int) -> str:
    return f"model-{version}.json"


def _pinned_version(document: dict[str, Any]) -> int | None:
    if not isinstance(version := document.get("version"), int | None):
        raise InputError("it names no version")
    return version
