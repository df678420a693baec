"""Public holidays. A model carries its dates, so only a fit needs the package that knows them."""

from collections.abc import Iterable

import numpy as np

from dsad_errors import InputError
from dsad_readings.times.durations import YEAR

_YEARS_AHEAD = 10
_KNOWN_YEARS = (1970, 2100)


def holidays_around(code: str, first: float, last: float) -> tuple[str, ...]:
    """As ISO dates: from before the `first` reading until long after the `last`, both in Unix seconds."""
    start, end = (np.array([first, last]) // YEAR + 1970).clip(*_KNOWN_YEARS).astype(int)
    return _dates(code, range(start - 1, end + _YEARS_AHEAD + 1))


def check_holidays(code: str) -> None:
    _dates(code, ())


def _dates(code: str, years: Iterable[int]) -> tuple[str, ...]:
    try:
        from holidays import country_holidays
    except ModuleNotFoundError:
        raise InputError("--holidays needs the extra of that name: pip install 'dsad[holidays]'") from None
    country, _, region = code.upper().partition("-")
    try:
        return tuple(sorted(map(str, country_holidays(country, subdiv=region or None, years=years))))
    except NotImplementedError:
        raise InputError(
            f"holidays: {code!r} is no known country or region. Use an ISO 3166 code, such as NO or GB-ENG"
        ) from None
