"""The episodes of a long frame's devices."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsad.api.backtesting import predictor_among
from dsad.api.long_frames import LongFrame
from dsad_model.document import Model
from dsad_model.prediction.episodes.detector import TOO_FEW, Detector, Episode
from dsad_model.prediction.episodes.evidence import Evidence
from dsad_readings.table.table import Table


def episodes_frame(model: Model, tables: Mapping[str, Table], shown: LongFrame, false_alarms: float) -> Any:
    """Of those that last into the `shown` rows. The `tables` may have earlier ones too."""
    devices, found = list[str](), list[Episode]()
    for device, table in tables.items():
        predictor = predictor_among(model, device, tables)
        detector = Detector().after(Evidence.of(predictor, table), false_alarms)
        if not detector.knows_usual:
            warnings.warn(f"{table.source}: {TOO_FEW}", UserWarning, stacklevel=3)
        first = predictor.targets(shown.tables[device]).times.min(initial=np.inf)
        own = [each for each in detector.episodes if (each.end or np.inf) >= first]
        devices, found = devices + [device] * len(own), found + own

    def times(name: str) -> Any:
        moments = np.array([getattr(each, name) for each in found], np.float64)
        return shown.as_times(moments)

    columns = [(name, times(name)) for name in ("start", "raised", "end")]
    columns += [
        ("direction", np.array([each.direction for each in found], np.str_)),
        ("size", np.array([each.size for each in found], np.float64)),
        ("kind", np.array([each.kind for each in found], np.str_)),
    ]
    return shown.result(devices, columns)
