"""JSON as firmware prints it."""

import re

# What printf and Arduino write for a failed reading. A string is matched whole, so that it is passed over.
_WORDS = r"nan|inf(?:inity)?|ovf"
_MAY_HAVE = re.compile(_WORDS, re.IGNORECASE)
_STRING_OR_WORD = re.compile(rf'("(?:[^"\\]++|\\.)*+"?)|(?<![\w.])[-+]?(?:{_WORDS})\b', re.IGNORECASE)


def with_nulls(text: str) -> str:
    """A bare `nan` or `inf` is no JSON, but it should cost only its own value."""
    return _STRING_OR_WORD.sub(lambda match: match[1] or "null", text) if _MAY_HAVE.search(text) else text
