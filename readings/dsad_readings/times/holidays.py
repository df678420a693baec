"""Public holidays. A model carries its dates, so only a fit needs the package that knows them."""

import re

import numpy as np

from dsad_errors import InputError
from dsad_errors.wording import suggest, words_of
from dsad_readings.times.durations import YEAR

_YEARS_AHEAD = 10
_KNOWN_YEARS = (1970, 2100)


def holidays_around(code: str, first: float, last: float) -> tuple[str, ...]:
    """As ISO dates: from before the `first` reading until long after the `last`, both in Unix seconds."""
    start, end = (np.array([first, last]) // YEAR + 1970).clip(*_KNOWN_YEARS).astype(int)
    country, region, _ = _place(code)
    from holidays import country_holidays

    years = range(start - 1, end + _YEARS_AHEAD + 1)
    return tuple(sorted(map(str, country_holidays(country, subdiv=region, years=years))))


def check_holidays(code: str) -> list[str]:
    """A note, if the country's days must stand in for its region's."""
    return _place(code)[2]


def _place(code: str) -> tuple[str, str | None, list[str]]:
    """The country and the region as the package spells them, and that note."""
    try:
        from holidays import country_holidays
    except ModuleNotFoundError:
        raise InputError("--holidays needs the extra of that name: pip install 'dsad[holidays]'") from None
    country, region = code.partition("-")[0].upper(), code.partition("-")[2]
    unknown = f"holidays: {code!r} is no known country or region. Use an ISO 3166 code, such as NO or GB-ENG."
    try:
        calendar = country_holidays(country)
    except NotImplementedError:
        raise InputError(unknown) from None
    names = [*calendar.subdivisions, *calendar.subdivisions_aliases]
    spellings = {"".join(words_of(name)): name for name in reversed(names)}
    own = region if region in names else spellings.get("".join(words_of(region)))
    if own or not region:
        return country, own, []
    if not re.fullmatch("[A-Za-z0-9]{1,3}", region):  # the form of ISO 3166-2
        raise InputError(unknown + suggest(region, names))
    return country, None, [f"holidays: those of {code!r} are not known, so all of {country}'s stand in"]
