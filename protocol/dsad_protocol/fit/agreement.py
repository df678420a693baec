"""The features that a network agrees on, from the offers of all its devices."""

from collections.abc import Mapping
from dataclasses import replace

from dsad_data.config import DataConfig
from dsad_data.errors import InputError
from dsad_data.limits import MAX_FEATURES
from dsad_data.table.column_names import matches
from dsad_data.terms.schema import Schema
from dsad_data.wording import suggest
from dsad_protocol.fit.offers import ColumnOffer, Offer, is_text, shared_columns, usual_unit, why_left_out


def agree_columns(offer: Offer, config: DataConfig) -> tuple[Schema, dict[str, str], tuple[str, ...]]:
    """The schema, why each other column is left out, and the terms that are never penalised."""
    if offer.devices and not offer.rows:
        raise InputError(f"no row is usable: {config.target!r} is missing in all of them")
    if not offer.rows:
        raise InputError(f"no device has any rows: {offer.source}, for one, holds no data")
    left_out: dict[str, str] = {}
    if config.features:
        schema = _named_schema(config.features, offer.columns)
    else:
        schema, left_out = _default_schema(offer, config)
    columns = offer.columns if config.features else shared_columns(offer)
    stated = {config.target: offer.target_units} | {name: columns[name].units for name in schema.features}
    schema = replace(schema, units={name: usual_unit(units) for name, units in stated.items() if units})
    terms = schema.terms
    if not terms:
        raise InputError(f"no feature varies: text column {schema.features[0]!r} has a single level")
    if len(terms) > MAX_FEATURES:
        raise InputError(
            f"the features give {len(terms):,} coefficients, and the limit is {MAX_FEATURES:,}; "
            "name fewer in --features"
        )
    if len(set(terms)) < len(terms):
        raise InputError(f"{max(terms, key=terms.count)!r} names both a column and a level of a text column")
    kept = {term for name in config.keep for term in _kept_terms(name, schema, left_out)}
    return schema, left_out, tuple(term for term in terms if term in kept)


def _named_schema(features: tuple[str, ...], columns: Mapping[str, ColumnOffer]) -> Schema:
    levels = {}
    for name in features:
        counts = columns[name].levels
        if not columns[name].filled:
            raise InputError(f"column {name!r} is empty on every device, so no row is usable")
        if is_text(columns[name]):
            if not counts:
                raise InputError("no row is usable: each one lacks the target, the weight or a feature")
            levels[name] = tuple(
                level for _, level in sorted((-rows, level) for level, rows in counts.items())
            )
    return Schema(features, {name: (found[0], *sorted(found[1:])) for name, found in levels.items()})


def _default_schema(offer: Offer, config: DataConfig) -> tuple[Schema, dict[str, str]]:
    columns = shared_columns(offer)
    reasons = {name: why_left_out(name, column, offer, config) for name, column in columns.items()}
    if all(reasons.values()):  # rather go without the rows of a few devices than without a model
        reasons = {name: why_left_out(name, column, offer, config, True) for name, column in columns.items()}
    left_out = {name: why for name, why in reasons.items() if why}
    if len(left_out) == len(reasons):
        causes = "; ".join(f"{name!r} is {why}" for name, why in list(left_out.items())[:10])
        raise InputError(
            f"no column can be a default feature ({causes or 'there is only the target'}). "
            "Name the features with --features"
        )
    return Schema(tuple(name for name in reasons if name not in left_out)), left_out


def _kept_terms(name: str, schema: Schema, left_out: Mapping[str, str]) -> tuple[str, ...]:
    found = matches(name, (*schema.features, *schema.terms, *left_out))
    if len(found) != 1:
        raise InputError(f"keep: {name!r} is not a feature.{suggest(name, schema.features)}")
    if found[0] in left_out:
        raise InputError(f"keep: {name!r} is not a default feature ({left_out[found[0]]}); use --features")
    return schema.terms_of(found[0])
