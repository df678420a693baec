"""`dsad episodes`: what an agent would have told of a file's readings."""

from pathlib import Path
from typing import Annotated

from dsad.cli.devices import possible_names
from dsad.cli.neighbour_files import with_neighbours
from dsad.cli.options import Given, argument, flag, with_flags
from dsad.cli.terminal import standard_output, tell
from dsad.model_files import load_model
from dsad_errors.wording import suggest
from dsad_model.prediction.episodes.detector import TOO_FEW, Detector
from dsad_model.prediction.episodes.evidence import Evidence
from dsad_model.settings import ModelConfig
from dsad_readings.files import ReadOptions, read_table, write_csv
from dsad_readings.settings import READING_OPTIONS
from dsad_readings.times.times import iso_text

_NOTES = {"noisy": "of restless readings", "quiet": "of readings that hardly move"}


@with_flags("given", ModelConfig, READING_OPTIONS | {"screen", "false_alarms"})
def episodes(
    model_file: Annotated[Path, argument("MODEL.json", "From `dsad fit --out` or an agent's /v1/model.")],
    file: Annotated[Path, argument("FILE", "One device's readings, with the model's features.")],
    device: Annotated[str | None, flag("NAME", "Use its own model. Default: the file's stem.")] = None,
    neighbour: Annotated[list[Path] | None, flag("FILE", "A neighbour's readings. Repeat it.")] = None,
    *,
    given: Given,
) -> None:
    """Replay a file as an agent would meet it, and print a line for each episode, as CSV.

    An episode seems to have begun at `start`, and an agent would have told of it at `raised`. `end` is empty
    while it lasts. `size` is the mean departure from what was usual, in the target's unit. Where the rows
    have no time, their numbers stand in.
    """
    model = load_model(model_file)
    if device is not None and device not in model.devices:
        hint = suggest(device, model.devices)
        tell(f"Warning: the model knows no device {device!r}, so the shared model is used.{hint}")
    device = device or next((name for name in possible_names(file) if name in model.devices), None)
    config = ModelConfig.parse({"target": model.target, **given})
    predictor = with_neighbours(model.predictor(device, config), model, device, neighbour or ())
    kinds = {**predictor.schema.kinds, model.target: "number"}
    evidence = Evidence.of(predictor, read_table(file, ReadOptions.for_prediction(kinds, predictor.reading)))
    found = Detector().after(evidence, config.false_alarms)
    shown = iso_text if evidence.is_timed else lambda row: f"{row:.0f}"
    if not found.knows_usual:
        tell(f"Warning: {file}: {TOO_FEW}")
    for each in found.episodes:
        if each.kind in _NOTES:
            tell(f"Note: the episode from {shown(each.start)} is one {_NOTES[each.kind]}")
        if each.outcome == "new_normal":
            tell(f"Note: the episode from {shown(each.start)} ended as the new normal")
    lines = (
        [
            shown(each.start),
            shown(each.raised),
            each.end and shown(each.end),
            each.direction,
            _short(each.size),
        ]
        for each in found.episodes
    )
    with standard_output() as stream:
        write_csv(stream, ["start", "raised", "end", "direction", "size"], lines)


def _short(size: float) -> float:
    return float(f"{size:.5g}")
