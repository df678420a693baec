"""What is left of HTML in a table that was saved from a web page."""

import html
import re

# Only tags that pages use, so that a cell such as <LOD> or <NA> stays.
_TAG = re.compile(
    r"</?(?:!doctype|html|head|meta|title|body|pre|code|div|span|font|[abipu]|h[1-6r]|su[bp]|(br))"
    r"(?: [^<>\n]{0,300})?/?>|<!--[^<>\n]{0,300}-->",
    re.IGNORECASE,
)
_ENTITY = re.compile(r"&(?:nbsp|amp|[lg]t|deg|micro|sup[23]|minus|[aouAOU]uml|#\d{3,5}|#x[0-9a-fA-F]{2,4});")
_PAGE = re.compile(r"<(\?xml|!doctype|html|table)", re.IGNORECASE)


def is_page(first_line: str) -> bool:
    return _PAGE.match(first_line) is not None


def without_markup(text: str) -> str:
    """Each line stays one line."""
    if "<" in text:
        text = _TAG.sub(lambda tag: " " if tag[1] else "", text)  # a break must not join two numbers
    return _ENTITY.sub(_character, text) if "&" in text else text


def _character(entity: re.Match[str]) -> str:
    """A code of ASCII is left, as it may be that of a delimiter or a line end."""
    character = html.unescape(entity[0])
    return entity[0] if entity[0].startswith("&#") and character.isascii() else character
