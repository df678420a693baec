"""The features that a network agrees on, from the offers of all its devices."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES
from dsad_errors.wording import suggest
from dsad_fit.offers import (
    ColumnOffer,
    Offer,
    are_convertible,
    is_text,
    shared_columns,
    usual_unit,
    why_left_out,
)
from dsad_model.terms.candidates import horizons_in
from dsad_model.terms.factors import Indicator, Term, subject_of
from dsad_model.terms.schema import Expansion, Schema
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches
from dsad_readings.syntax.units import unit_in_name, unit_key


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
        raise InputError(f"no device has any rows: {offer.source}, for one, holds no data")
    named = config.named_features
    defaults, left_out = ([], {}) if config.features else _default_features(offer, config)
    features = [next(iter(matches(name, named)), name) for name in defaults]
    left_out = {name: why for name, why in left_out.items() if not matches(name, named)}
    columns = {
        name: column for name, column in shared_columns(offer).items() if name in features
    } | offer.named
    stated = {config.target: offer.target_units} | {name: column.units for name, column in columns.items()}
    schema = Schema(
        tuple(dict.fromkeys([*features, *named])),
        {name: levels for name in named if (levels := _levels(name, offer.named[name], config))},
        {
            name: unit
            for name, units in stated.items()
            if (unit := _unit(name, units, (last_units or {}).get(name), is_everyone))
        },
        config.derive,
    )
    _check_terms([name for name, _ in schema.plain_terms], schema, config)
    if config.is_expanded:
        horizons = horizons_in(config.horizons, step)
        expansion = Expansion(
            step,
            min(horizons, default=0.0),
            tuple(name for name in schema.levels if not is_text(offer.named[name])),
            horizons=tuple(horizons) * (len(horizons) > 1),
            ahead=tuple(
                name for name in named if any(matches(each, named) == [name] for each in config.ahead)
            ),
        )
        schema = replace(schema, expansion=expansion)
    for name in config.keep:
        _check_kept(name, schema, left_out)
    return schema, left_out


def _unit(name: str, stated: Mapping[str, int], last: str | None, is_everyone: bool) -> str | None:
    """The last model's stays until every device has left it, or predictions would follow whoever is awake."""
    if (
        last
        and (not is_everyone or unit_key(last) in map(unit_key, stated))
        and are_convertible({**stated, last: 0})
    ):
        return last
    named = unit_in_name(name)
    if (
        stated
        and named
        and unit_key(named) != unit_key(usual_unit(stated))
        and are_convertible({**stated, named: 0})
    ):
        return named
    return usual_unit(stated) if stated else None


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
    if not (is_text(column) or name in config.categories):
        return ()
    if not column.levels:
        raise InputError("no row is usable: each one lacks the target, the weight or a feature")
    commonest = min(column.levels, key=lambda level: (-column.levels[level], level))
    return commonest, *sorted(column.levels.keys() - {commonest})


def _default_features(offer: Offer, config: DataConfig) -> tuple[list[str], dict[str, str]]:
    columns = shared_columns(offer)
    reasons = {name: why_left_out(name, column, offer, config) for name, column in columns.items()}
    has_others = bool(config.named_features or config.is_expanded)
    if (
        all(reasons.values()) and not has_others
    ):  # rather go without the rows of a few devices than without a model
        reasons = {name: why_left_out(name, column, offer, config, True) for name, column in columns.items()}
    left_out = {name: why for name, why in reasons.items() if why}
    if len(left_out) == len(reasons) and not has_others:
        causes = "; ".join(f"{name!r} is {why}" for name, why in list(left_out.items())[:10])
        raise InputError(
            f"no column can be a default feature ({causes or 'there is only the target'}). "
            "Name the features with --features"
        )
    return [name for name in reasons if name not in left_out], left_out


def _check_kept(name: str, schema: Schema, left_out: Mapping[str, str]) -> None:
    found = matches(name, (*schema.features, *dict(schema.plain_terms), *left_out))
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
