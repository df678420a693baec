"""A device's rows as the network has agreed to take them. It sends nothing."""

from dataclasses import replace
from typing import NamedTuple

from dsad_fit.soundness.quarantine import Examination, examine
from dsad_fit.soundness.reference import Reference
from dsad_fit.soundness.scales import own_scale
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import conformed, unusable_column
from dsad_model.terms.design import Design, build_design
from dsad_model.terms.schema import Scale, Schema
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table

UNUSABLE = "unusable "
UNDER_MIN_ROWS = "on a device with fewer usable rows than min_rows"


class OwnRows(NamedTuple):
    examined: Examination  # its table has the agreed columns
    fitted: Design
    held: Design  # the latest, for `holdout`


def own_rows(
    table: Table,
    schema: Schema,
    reference: Reference | None,
    config: ModelConfig,
    device: str,
    fewest: int,
    scale: Scale | None = None,
) -> OwnRows:
    """`table` is cleaned. Under `fewest` rows count as none. A refit gives the `scale` that it keeps."""
    if unusable := unusable_column(table, schema):
        name, why = unusable
        table = replace(
            Table.empty(table.source),
            dropped={**table.dropped, UNUSABLE + name: table.rows},
            notes=(*table.notes, f"{why}, so none of its rows is used"),
        )
    table = conformed(table, schema, config) if table.rows else table
    examined = examine(table, reference, config, device)
    if scale is None and config.is_auto and reference and examined.table.rows:
        values = numbers_of(examined.table, config.target)
        values = values[: len(values) - int(len(values) * config.holdout)]
        scale = own_scale(values, reference.baselines[config.target].usual, config.target)
    schema = schema.expanded(scale=scale if scale and scale.column else None)
    design = build_design(examined.table, schema, config, device)
    cut = len(design.y) - int(len(design.y) * config.holdout + 1e-9)  # 0.29 × 100 must give 29
    fitted, held = design.take(slice(cut)), design.take(slice(cut, None))
    fewest = (fewest - 1) * design.repeats + 1
    if 0 < cut < fewest:
        fitted = replace(fitted.take(slice(0)), dropped=design.dropped | {UNDER_MIN_ROWS: cut})
    return OwnRows(examined, fitted, held if len(held.y) >= fewest else held.take(slice(0)))
