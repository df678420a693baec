"""Lasting troubles that an agent works on through, such as a full disk."""

import logging

log = logging.getLogger(__name__)


class Problems:
    """At most one per topic. Each is logged when it begins and when it ends, not at every retry."""

    def __init__(self) -> None:
        self._by_topic: dict[str, str] = {}

    def set(self, topic: str, text: str | None) -> None:
        if text is None:
            if past := self._by_topic.pop(topic, None):
                log.info("Resolved: %s", past)
        elif text != self._by_topic.get(topic):
            self._by_topic[topic] = text
            log.error("%s", text)

    def get(self, topic: str) -> str | None:
        return self._by_topic.get(topic)

    def all(self) -> list[str]:
        return list(self._by_topic.values())
