"""Whether a device serves the network's new model. Masks hide a member's wrong sums, but not their effect.

It holds the model against the one that it serves, on its own latest readings. A real shift is in those too,
so the new model is then the better one.
"""

import numpy as np

from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array
from dsad_solver.rows import pinball

_FAR_WORSE = 1.1  # times the loss
_FAR_WORSE_WITH_OTHERS = 2.0  # a model must be free to move towards devices that join
_LATEST_ROWS, _FEWEST_ROWS = 2_000, 50
_BLOCKS, _PROOF = 10, 3.0  # the excess must be this many standard errors, from so many runs of readings
_FEWER_ROWS = 0.9
_MOST_OWN_ROWS = 0.75  # of the last model's: with more it is this device's own, and no shared one beats it
_ROUNDING = 1e-4  # of the target's scale: smaller losses are all as good


def why_refuse(new: Model, served: Model, table: Table, device: str, config: ModelConfig) -> str | None:
    if not _is_comparable(served, new, device, table.rows):
        return None
    try:
        table = cleaned(table, config)
        losses = np.array([_losses(model, table, device, config) for model in (served, new)])
    except InputError:  # such as a column that the old model needs, and that has gone
        return None
    before, now = losses[:, np.isfinite(losses).all(axis=0)]
    if len(now) < _FEWEST_ROWS:
        return None
    floor = _ROUNDING * (new.fits[0].constant_loss or 0.0)
    excess = np.array([each.mean() for each in np.array_split(now - before, _BLOCKS)])
    allowed = _FAR_WORSE if served.devices == new.devices else _FAR_WORSE_WITH_OTHERS
    is_certain = excess.mean() > max(_PROOF * excess.std(ddof=1) / np.sqrt(_BLOCKS), floor)
    if not (is_certain and now.mean() > allowed * before.mean()):
        return None
    return (
        f"the network's model {new.version} has been refused: its loss on this device's readings is "
        f"{now.mean():.3g}, and that of model {served.version} is {before.mean():.3g}. Check the other "
        "devices' data, or ask this one for a refit to take it all the same"
    )


def _is_comparable(served: Model, new: Model, device: str, rows: int) -> bool:
    """Not if the question has changed, or if the model must forget rows, whatever that costs."""
    is_same_question = (served.settings, served.units) == (new.settings, new.units)
    is_removed = set(served.devices).difference(new.devices, new.missing_devices)
    must_forget = is_removed or new.rows < _FEWER_ROWS * served.rows
    was_shared = not served.partial and rows <= _MOST_OWN_ROWS * served.rows
    return is_same_question and was_shared and not must_forget and device not in new.in_quarantine


def _losses(model: Model, table: Table, device: str, config: ModelConfig) -> Array:
    latest, earlier = table.take(slice(-_LATEST_ROWS, None)), table.take(slice(-_LATEST_ROWS))
    targets, quantiles, *_ = model.predictor(device, config).replay(latest, [earlier])
    return np.asarray(pinball(targets[:, None] - quantiles, np.array(model.tau)).mean(axis=1))
