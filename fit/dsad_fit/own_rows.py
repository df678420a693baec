"""A device's rows as the network has agreed to take them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsad_fit.participant import Participant
from dsad_fit.refit.memory import Agreement
from dsad_fit.soundness.faults import has_changed
from dsad_fit.soundness.quarantine import Examination, examine
from dsad_fit.soundness.reference import Reference, vote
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


class OwnRows(NamedTuple):
    examined: Examination  # its table has the agreed columns
    fitted: Design
    held: Design  # the latest, for `holdout`


async def agree_on_rows(device: Participant, table: Table, agreed: Agreement) -> tuple[OwnRows, Agreement]:
    """For a full fit. `table` is cleaned. The agreement gains its reference."""
    config, last = device.config, device.memory.agreed.reference if device.memory else None
    survey, reference = _survey(table, agreed, config), None
    if len({*device.roster, *device.view.links}) > 1:  # a device that is on its own is taken at its word
        reference = await vote(survey, survey.names, has_changed(survey))
    if reference and last and set(device.roster).difference(device.view.links):
        reference = reference.after(last)
    examined = examine(survey, reference, config, device.id)
    if reference and reference.is_in_doubt and config.screen:
        # Faults on most devices, even at different times, would bend the scale that all are put on.
        sound = Survey(examined.table, agreed.schema, agreed.pace.step, config.target, is_traced=False)
        reference = reference.with_scale_of(await vote(sound, [config.target], False))
        examined = examine(survey, reference, config, device.id)  # as a refit will
    rows = _designed(survey, examined, agreed.schema, reference, config, device.id, device.policy.min_rows)
    return rows, replace(agreed, reference=reference)


def own_rows(
    table: Table, agreed: Agreement, config: ModelConfig, device: str, fewest: int, scale: Scale
) -> OwnRows:
    """Under the last fit's agreement and `scale`, so with no message."""
    survey = _survey(table, agreed, config)
    examined = examine(survey, agreed.reference, config, device)
    return _designed(survey, examined, agreed.schema, agreed.reference, config, device, fewest, scale)


def _survey(table: Table, agreed: Agreement, config: ModelConfig) -> Survey:
    if unusable := unusable_column(table, agreed.schema):
        name, why = unusable
        table = replace(
            Table.empty(table.source),
            dropped={**table.dropped, UNUSABLE + name: table.rows},
            notes=(*table.notes, f"{why}, so none of its rows is used"),
        )
    table = conformed(table, agreed.schema, config) if table.rows else table
    return Survey(table, agreed.schema, agreed.pace.step, config.target)


def _designed(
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
