"""What each device of a fit on this machine learns from its neighbours' readings, as its agent would."""

from collections.abc import Iterable, Mapping

from dsad_errors.limits import MAX_SHARED_READINGS
from dsad_model.document import Model
from dsad_model.prediction.neighbours.blend import Blend
from dsad_model.prediction.neighbours.learning import learn_blend
from dsad_model.settings import ModelConfig
from dsad_protocol.copies import Copy
from dsad_readings.series import TargetSeries
from dsad_readings.table.table import Table
from dsad_service.topology import check_edges, neighbours_of


def offered_readings(
    model: Model, tables: Mapping[str, Table], config: ModelConfig
) -> dict[str, TargetSeries]:
    """Neither those that the fit has set aside, nor those that it has held out."""
    offered = {}
    for name, table in tables.items():
        series = model.predictor(name, config).targets(table) if table.rows else TargetSeries()
        series = series.take(slice(len(series) - int(len(series) * config.holdout)))
        offered[name] = series.take(series.times > model.sound_since(name))
    return offered


def with_blends(
    model: Model, tables: Mapping[str, Table], edges: Iterable[tuple[str, str]], config: ModelConfig
) -> Model:
    if not config.neighbour_readings:
        return model
    names, offered, blends = list(tables), offered_readings(model, tables, config), {}
    copies = {name: Copy.of(series).series for name, series in offered.items()}
    for name, neighbours in sorted(neighbours_of(check_edges(edges, names), names).items()):
        blends[name] = Blend(step=0, likeness={}, ignored=sorted(neighbours))
        if len(times := offered[name].times[-MAX_SHARED_READINGS:]):
            own = model.predictor(name, config).experience(tables[name])
            own = own.take((times[0] <= own.model.times) & (own.model.times <= times[-1]))
            blends[name] = learn_blend(own, {each: copies[each] for each in neighbours})
    return model.model_copy(update={"blends": blends})
