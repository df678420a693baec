"""What a device knows of its own rows, and keeps: warnings, the reasons and times of faults, and scores.

The shared model has only the kind of each device's trouble. Each device writes the details into its own copy,
and whoever holds all devices, as `dsad fit` does, joins the copies.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from dsad_fit.diagnosis import shortened
from dsad_fit.own_rows import FLAT, UNUSABLE, OwnRows
from dsad_fit.participant import Participant
from dsad_fit.soundness.quarantine import QUARANTINED
from dsad_model.document import Fit, HoldoutScore, Model, Told
from dsad_protocol.policy import KEPT_HERE
from dsad_readings.table.screening import Plausible


def public_warnings(device: Participant, rows: OwnRows) -> list[str]:
    """They quote no value, time or path."""
    design, examined, who, warnings = rows.fitted, rows.examined, f"device {device.id!r}", []
    if examined.kind:
        warnings.append(f"{who} is quarantined: {examined.kind}; {KEPT_HERE}")
    elif design.warnings or examined.warnings:
        warnings.append(f"{who} has warnings about its data: {KEPT_HERE}")
    is_unusable = any(reason.startswith(UNUSABLE) for reason in design.dropped)
    if (examined.table.rows or is_unusable) and not len(design.y) and FLAT not in design.dropped:
        lack = "too few usable rows" if device.policy.min_rows > 1 else "no usable row"
        warnings.append(f"{who} has {lack}, and only relays")
    return warnings


def with_details(model: Model, device: Participant, rows: OwnRows, scores: Sequence[HoldoutScore]) -> Model:
    """This device's copy of the shared `model`. There is a score for each τ, or none."""
    examined, config, own = rows.examined, device.config, device.id
    columns = {name: each for name, each in examined.table.columns.items() if name != config.weight}
    plausible = {
        name: found
        for name, column in columns.items()
        if config.screen and (found := column.plausible(is_target=name == config.target))
    }
    others = [
        text for text in model.warnings if not (text.startswith(f"device {own!r} ") and KEPT_HERE in text)
    ]
    details = {
        "warnings": _in_order([*rows.fitted.warnings, *examined.warnings]) + others,
        "quarantined": model.quarantined | ({own: examined.reason} if examined.reason else {}),
        "quarantined_until": {own: examined.until} if examined.until else {},
        "quarantined_periods": {own: list(examined.periods)} if examined.periods else {},
        "markers": _by_name([{name: sorted(each.markers) for name, each in columns.items() if each.markers}]),
        "plausible": _widest([model.plausible, plausible]),  # its rows may have passed the last vote
        "fits": _scored(model, [{own: score} for score in scores]),
    }
    copy = model.model_copy(update=details)
    if copy == model or len({*device.roster, *device.view.links}) == 1:  # nothing to keep, or no one to tell
        return copy
    told = Told(warnings=model.warnings, quarantined=model.quarantined, plausible=model.plausible)
    return copy.model_copy(update={"told": told})


def joined(copies: Mapping[str, Model]) -> Model:
    """One model with the details and the corrections of all devices, from each one's copy."""
    models = list(copies.values())
    if len(models) == 1:
        return models[0]
    shared = models[0].shared
    markers = [(name, value) for each in models for name, own in each.markers.items() for value in own]
    warnings = [text for each in models for text in each.warnings if text not in shared.warnings]
    details = {
        name: _by_name([getattr(each, name) for each in models])
        for name in ("corrections", "quarantined_until", "quarantined_periods")
    }
    scores = [_by_name([each.fits[at].holdout or {} for each in models]) for at in range(len(shared.fits))]
    return shared.model_copy(
        update=details
        | {
            "warnings": _in_order(warnings) + [text for text in shared.warnings if KEPT_HERE not in text],
            "quarantined": {name: copies[name].quarantined[name] for name in shared.quarantined},
            "markers": {
                name: sorted({value for column, value in markers if column == name})
                for name in sorted(dict(markers))
            },
            "plausible": _widest([each.plausible for each in models]),
            "fits": _scored(shared, scores),
            "told": next((each.told for each in models if each.told), None),
        }
    )


def _scored(model: Model, scores: list[dict[str, HoldoutScore]]) -> list[Fit]:
    if not any(scores):
        return model.fits
    return [fit.model_copy(update={"holdout": each}) for fit, each in zip(model.fits, scores, strict=True)]


def _in_order(warnings: list[str]) -> list[str]:
    return shortened(sorted(set(warnings), key=lambda text: (QUARANTINED not in text, text)))


def _by_name(parts: list[dict[str, Any]]) -> dict[str, Any]:
    return dict(sorted(item for part in parts for item in part.items()))


def _widest(parts: list[dict[str, Plausible]]) -> dict[str, Plausible]:
    widest: dict[str, Plausible] = {}
    for name, own in (item for part in parts for item in part.items()):
        widest[name] = own.joined(widest.get(name, own))
    return _by_name([widest])
