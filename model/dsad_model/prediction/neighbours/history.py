"""A device's readings beside what its model expects of them."""

from typing import NamedTuple

from dsad_model.prediction.band import Band
from dsad_model.prediction.neighbours.blend import ModelQuantiles
from dsad_readings.times.times import RowChoice
from dsad_solver.arrays import Array


class DeviceHistory(NamedTuple):
    """A device's rows in order of time."""

    band: Band
    values: Array  # of the target
    model: ModelQuantiles
    outcomes: Array  # the target that the model's quantiles are about

    def take(self, rows: RowChoice) -> "DeviceHistory":
        times, quantiles, present = self.model
        model = ModelQuantiles(times[rows], quantiles[rows], None if present is None else present[rows])
        return DeviceHistory(self.band, self.values[rows], model, self.outcomes[rows])
