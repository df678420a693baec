"""The error of a run that failed through no fault of its input."""


class RunError(RuntimeError):
    """An agent process died, or the machine refused something. The message is complete."""
