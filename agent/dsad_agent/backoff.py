"""Waits between retries."""

import random

FIRST_DELAY = 0.05


class Backoff:
    """Doubles from a short first wait up to `longest`. Jitter keeps devices from retrying in step."""

    def __init__(self, longest: float, first: float = FIRST_DELAY) -> None:
        self._longest, self._first = longest, first
        self.reset()

    def reset(self) -> None:
        self._ceiling = min(self._first, self._longest)

    def next_delay(self) -> float:
        delay = random.uniform(self._ceiling / 2, self._ceiling)
        self._ceiling = min(2 * self._ceiling, self._longest)
        return delay
