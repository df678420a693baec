"""The files of `dsad predict --neighbour`."""

from collections.abc import Sequence
from pathlib import Path

from dsad.cli.devices import possible_names
from dsad.cli.terminal import tell
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.prediction.predictor import Predictor
from dsad_readings.files import ReadOptions, read_table
from dsad_readings.table.table import Table


def with_neighbours(
    predictor: Predictor, model: Model, device: str | None, files: Sequence[Path]
) -> Predictor:
    if not files:
        if (blend := model.blends.get(device or "")) and blend.likeness:
            tell(f"Note: --neighbour would add the readings of {', '.join(blend.likeness)}")
        return predictor
    options = ReadOptions.for_prediction({model.target: "number"}, predictor.reading)
    readings: dict[str, Table] = {}
    for file in files:
        names = possible_names(file)
        name = next((each for each in names if each in model.devices), names[0])
        if name in readings:
            raise InputError(f"--neighbour names {name!r} twice")
        readings[name] = read_table(file, options)
    return predictor.beside(model.surroundings(device, readings, predictor))
