"""How dsad refuses bad input, in every package alike.

`InputError` is what a user sees. `limits` has the stated limits, `wording` quotes names and lists in
messages, and `validation` turns pydantic's findings into one plain sentence.
"""


class InputError(ValueError):
    """The user's file, option or request is at fault. The message is complete and names the cause."""
