"""The letters that stand for a zone, such as PDT."""

from dsad_errors.wording import words_of
from dsad_readings.times.durations import HOUR

_BY_HOURS = {
    -10: "hst",
    -9: "akst hdt",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "mdt",
    -5: "est",
    -4: "edt",
    -3.5: "nst",
    -3: "brt",
    -2.5: "ndt",
    0: "wet",
    1: "bst cet mez wat west",
    2: "cest mesz eet sast cat",
    3: "eest msk eat",
    5: "pkt",
    7: "ict wib",
    8: "awst hkt sgt pht",
    9: "jst kst",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
OFFSETS = {letters: hours * HOUR for hours, all_of in _BY_HOURS.items() for letters in all_of.split()}
# CST is Chicago's and China's, IST India's, Israel's and Ireland's, and AST Halifax's and Arabia's. Their
# summer times are left open too, or the two halves of a year would be on different clocks.
_SHARED = ("cst", "cdt", "ist", "idt", "ast", "adt")


def letters_in(name: str) -> str:
    """Empty if it has none. A name with several, such as PST/PDT, gives no one offset."""
    return "/".join(dict.fromkeys(word for word in words_of(name) if word in OFFSETS or word in _SHARED))
