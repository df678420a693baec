"""The error of bad input."""


class InputError(ValueError):
    """The user's file, option or request is at fault. The message is complete and names the cause."""
