"""A device's rows as the network has agreed to take them."""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from dsad_fit.pace import Pace
from dsad_fit.soundness.quarantine import Examination, examine
from dsad_fit.soundness.reference import Reference
from dsad_fit.soundness.scales import is_flat, own_scale
from dsad_fit.soundness.survey import Survey
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import conformed, unusable_column
from dsad_model.terms.design import Design, build_design
from dsad_model.terms.schema import Scale, Schema
from dsad_readings.table.table import Table

UNUSABLE = "unusable "
UNDER_MIN_ROWS = "on a device with fewer usable rows than min_rows"
FLAT = "on a device whose target hardly moves"


class Agreed(Protocol):
    """What the rows depend on, of the network's `Agreement`."""

    @property
    def schema(self) -> Schema: ...
    @property
    def pace(self) -> Pace: ...
    @property
    def reference(self) -> Reference | None: ...


class OwnRows(NamedTuple):
    examined: Examination  # its table has the agreed columns
    fitted: Design
    held: Design  # the latest, for `holdout`


def own_rows(
    table: Table, agreed: Agreed, config: ModelConfig, device: str, fewest: int, scale: Scale
) -> OwnRows:
    """Under the last fit's agreement and `scale`, so with no message."""
    survey = survey_of(table, agreed, config)
    examined = examine(survey, agreed.reference, config, device)
    return designed(survey, examined, agreed.schema, agreed.reference, config, device, fewest, scale)


def survey_of(table: Table, agreed: Agreed, config: ModelConfig) -> Survey:
    if unusable := unusable_column(table, agreed.schema):
        name, why = unusable
        table = replace(
            Table.empty(table.source),
            dropped={**table.dropped, UNUSABLE + name: table.rows},
            notes=(*table.notes, f"{why}, so none of its rows is used"),
        )
    table = conformed(table, agreed.schema, config) if table.rows else table
    return Survey(table, agreed.schema, agreed.pace.step, config.target)


def designed(
    survey: Survey,
    examined: Examination,
    schema: Schema,
    reference: Reference | None,
    config: ModelConfig,
    device: str,
    fewest: int,
    kept: Scale | None = None,
) -> OwnRows:
    """Under `fewest` rows count as none."""
    scale = Scale()
    if reference and examined.table.rows:
        rows = examined.is_used & (np.cumsum(examined.is_used) <= examined.table.rows * (1 - config.holdout))
        scale = own_scale(survey, reference, rows, config.is_auto, kept)
    if scale.column and not (config.is_auto or (config.screen and config.schedule != "paper")):
        warning = f"device {device!r} is unlike the others in {config.target}, and one line may not serve all"
        examined, scale = replace(examined, warnings=(*examined.warnings, warning)), Scale()
    design = build_design(
        examined.table, schema.expanded(scale=scale if scale.column else None), config, device
    )
    cut = len(design.y) - int(len(design.y) * config.holdout + 1e-9)  # 0.29 × 100 must give 29
    fitted, held = design.take(slice(cut)), design.take(slice(cut, None))
    fewest = (fewest - 1) * design.repeats + 1
    why = UNDER_MIN_ROWS if cut < fewest else None
    if (
        cut
        and reference
        and scale.column
        and is_flat(fitted.readings, reference, config.target, bool(config.terms))
    ):
        why = FLAT
    if cut and why:
        fitted = replace(fitted.take(slice(0)), dropped=design.dropped | {why: cut})
    return OwnRows(examined, fitted, held if len(held.y) >= fewest else held.take(slice(0)))
