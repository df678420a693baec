"""The errors of a network, by who is at fault. `InputError` blames the user."""

from dsad_errors import InputError

COLLECTING = "collecting readings: "  # how the reason of such a wait begins
INTERNAL_ERROR = "internal error"
OUT_OF_MEMORY = "out of memory; fit fewer rows with --window-rows"


class NoRowsError(InputError):
    """The devices have too few rows for a model. A live network waits for more."""


class LimitError(InputError):
    """The fit needs more than this device may hold or send. No neighbour is at fault."""


class RunError(RuntimeError):
    """A run failed through no fault of its input: a bug, a dead process, or the machine refused something."""


class PeerError(Exception):
    """A neighbour broke the protocol. The message is the reason to close its link with."""


def unexpected(error: BaseException) -> str:
    """Words for an error that dsad did not foresee. Its own text stays in the log: it may quote a reading."""
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    return f"{INTERNAL_ERROR} ({type(error).__name__}); the log has the cause"


def is_unexpected(reason: str) -> bool:
    """Whether a device's failure, as its status gives it, came from `unexpected`."""
    return reason.startswith((INTERNAL_ERROR, OUT_OF_MEMORY))
