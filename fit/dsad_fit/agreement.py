"""The features that a network agrees on, from the offers of all its devices."""

from collections.abc import Mapping, Sequence

from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES
from dsad_errors.wording import listing, suggest
from dsad_fit.offers import ColumnOffer, Offer, shared_columns
from dsad_fit.pace import horizons_in
from dsad_model.terms.factors import Indicator, Term, subject_of
from dsad_model.terms.schema import Expansion, Schema
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches
from dsad_readings.syntax.units import conversion, unit_in_name, unit_key
from dsad_readings.table.directions import names_a_direction


def agree_columns(
    offer: Offer,
    config: DataConfig,
    step: float | None = None,
    last_units: Mapping[str, str] | None = None,
    is_everyone: bool = True,
) -> tuple[Schema, dict[str, str]]:
    """The schema, and why each other column is left out. `step` is the time between readings."""
    if offer.devices and not offer.rows:
        raise InputError(f"no row is usable: {config.target!r} is missing in all of them")
    if not offer.rows:
        raise InputError("no device has any rows")
    if offer.wrapping > (0 if names_a_direction(config.target) else offer.rows / 4):
        raise InputError(
            f"{config.target!r} is a direction: it wraps around, as from 359° to 0°, so it has no quantiles. "
            "Fit its sine and its cosine, each as a target of its own"
        )
    named = config.named_features
    defaults, left_out = ([], {}) if config.features else _default_features(offer, config)
    features = [next(iter(matches(name, named)), name) for name in defaults]
    left_out = {name: why for name, why in left_out.items() if not matches(name, named)}
    columns = {name: each for name, each in shared_columns(offer).items() if name in features} | offer.named
    stated = {config.target: offer.target_units} | {name: column.units for name, column in columns.items()}
    units = {
        name: _unit(name, own, (last_units or {}).get(name), is_everyone) for name, own in stated.items()
    }
    levels = {name: own for name in named if (own := _levels(name, offer.named[name], config))}
    horizons = horizons_in(config.horizons, step)
    schema = Schema(
        tuple(dict.fromkeys([*features, *named])),
        levels,
        {name: unit for name, unit in units.items() if unit},
        config.derive,
        Expansion(
            step if config.is_expanded else None,  # a plain model reads no time
            min(horizons, default=0.0),
            tuple(name for name in levels if not _is_text(offer.named[name])),
            horizons=tuple(horizons) * (len(horizons) > 1),
            ahead=tuple(
                name for name in named if any(matches(each, named) == [name] for each in config.ahead)
            ),
        ),
    )
    _check_terms([name for name, _ in schema.lines], schema, config)
    for name in config.keep:
        _check_kept(name, schema, left_out)
    return schema, left_out


def _unit(name: str, stated: Mapping[str, int], last: str | None, is_everyone: bool) -> str | None:
    """The last model's stays until every device has left it, or predictions would follow whoever is awake."""
    is_used = last and (not is_everyone or unit_key(last) in map(unit_key, stated))
    if last and is_used and _are_convertible({**stated, last: 0}):
        return last
    if not stated:
        return None
    named, usual = unit_in_name(name), _usual_unit(stated)
    return (
        named
        if named and unit_key(named) != unit_key(usual) and _are_convertible({**stated, named: 0})
        else usual
    )


def _check_terms(terms: list[str], schema: Schema, config: DataConfig) -> None:
    if not terms and not config.is_expanded:
        raise InputError(f"no feature varies: text column {schema.features[0]!r} has a single level")
    if len(terms) > MAX_FEATURES:
        raise InputError(
            f"the features give {len(terms):,} coefficients, and the limit is {MAX_FEATURES:,}; "
            "name fewer in --features"
        )
    if len(set(terms)) < len(terms):
        raise InputError(f"{max(terms, key=terms.count)!r} names both a column and a level of a text column")


def _levels(name: str, column: ColumnOffer, config: DataConfig) -> tuple[str, ...]:
    """The commonest first; none for a column of numbers."""
    if not column.filled:
        raise InputError(f"column {name!r} is empty on every device, or absent, so no row is usable")
    if not (_is_text(column) or name in config.categories):
        return ()
    if not column.levels:
        raise InputError("no row is usable: each one lacks the target, the weight or a feature")
    commonest = min(column.levels, key=lambda level: (-column.levels[level], level))
    return commonest, *sorted(column.levels.keys() - {commonest})


def _default_features(offer: Offer, config: DataConfig) -> tuple[list[str], dict[str, str]]:
    columns = shared_columns(offer)
    reasons = {name: _why_left_out(name, column, offer, config) for name, column in columns.items()}
    has_others = bool(config.named_features or config.is_expanded)
    if all(reasons.values()) and not has_others:  # rather go without some devices' rows than without a model
        reasons = {name: _why_left_out(name, column, offer, config, True) for name, column in columns.items()}
    left_out = {name: why for name, why in reasons.items() if why}
    if len(left_out) == len(reasons) and not has_others:
        causes = "; ".join(f"{name!r} is {why}" for name, why in list(left_out.items())[:10])
        raise InputError(
            f"no column can be a default feature ({causes or 'there is only the target'}). "
            "Name the features with --features"
        )
    return [name for name in reasons if name not in left_out], left_out


def _check_kept(name: str, schema: Schema, left_out: Mapping[str, str]) -> None:
    found = matches(name, (*schema.features, *dict(schema.lines), *left_out))
    if len(found) != 1:
        raise InputError(f"keep: {name!r} is not a feature.{suggest(name, schema.features)}")
    if found[0] in left_out:
        raise InputError(f"keep: {name!r} is not a default feature ({left_out[found[0]]}); use --features")


def kept_terms(terms: Mapping[str, Term], keep: Sequence[str]) -> tuple[str, ...]:
    """Those that are never penalised: a feature's line or its levels, or one level."""
    plain = {
        name: subject_of(first)
        for name, (first, *others) in terms.items()
        if not others and (isinstance(first, Indicator) or name == subject_of(first))
    }
    wanted = {own for name in keep for own in matches(name, [*plain.values(), *plain])}
    return tuple(name for name, feature in plain.items() if wanted & {name, feature})


def _is_text(column: ColumnOffer) -> bool:
    """Where devices disagree, most decide. One word everywhere is a failed sensor, however many say it."""
    if not column.numeric:
        return column.textual > 0
    return column.textual > column.numeric and len(column.levels) > 1


def _why_left_out(
    name: str, column: ColumnOffer, offer: Offer, config: DataConfig, is_last_resort: bool = False
) -> str | None:
    """Why a column is not a default feature; None if it is one.

    As a last resort it may be constant or like the target, and need hold numbers on only most devices.
    """
    kinds, rows = column.kinds, offer.rows
    is_outvoted = is_last_resort and 2 * column.numeric > offer.devices
    if config.weight and matches(config.weight, [name]) and (name == config.weight or not column.twins):
        return "the weight"
    if column.devices < offer.devices and not is_outvoted:
        return f"only on {column.devices} of {offer.devices} devices"
    if column.roles and 2 * sum(column.roles.values()) >= rows:
        return min(column.roles, key=lambda role: (-column.roles[role], role))
    if "text" in kinds and not is_outvoted:
        where = f"text in {column.device_with('text')}"
        return where if "number" in kinds else "text; name it in --features to use it"
    if 2 * column.filled < rows:
        return "mostly empty" if column.filled else "empty"
    if "empty" in kinds and not is_outvoted:
        return f"empty in {column.device_with('empty')}"
    if not _are_convertible(column.units):
        return f"in units that cannot be converted: {listing(map(repr, sorted(column.units)))}"
    if 2 * column.gappy > rows and not config.fills_gaps:
        return "too often missing; it would cost too many rows"
    if not is_last_resort and 2 * column.like_target > rows:
        return "the target in another unit"
    if not is_last_resort and column.constant == column.devices and rows > 2 * offer.devices:
        return "constant on each device"
    return None


def _usual_unit(units: Mapping[str, int]) -> str:
    return min(units, key=lambda unit: (-units[unit], unit))


def _are_convertible(units: Mapping[str, int]) -> bool:
    return all(conversion(unit, _usual_unit(units)) for unit in units)
