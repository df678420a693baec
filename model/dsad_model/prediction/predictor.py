"""From rows to quantiles, for the command, Python, REST, the live band, the holdout and the report.

Rows are screened as the fit's were, put in order of time, and turned into terms. A row's prediction reads
only that row and earlier ones, of which the `past` may supply more.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dsad_errors import InputError
from dsad_model.prediction.band import NORMAL_WIDTH, Band
from dsad_model.prediction.naive import Series
from dsad_model.prediction.neighbours.blend import BlendPredictor, Mixed, ModelQuantiles
from dsad_model.prediction.neighbours.history import DeviceHistory
from dsad_model.prediction.newcomer import FEWEST_READINGS, OwnLevel
from dsad_model.prediction.pasts import Pasts
from dsad_model.prediction.reasons import Cause, causes, stand_ins
from dsad_model.prediction.tracking import Tracker
from dsad_model.terms.agreed_columns import screened_as_fitted, selected
from dsad_model.terms.clock import Places
from dsad_model.terms.frame import FOLLOWED, period_of
from dsad_model.terms.sample import EXTENDED, UNHELD, Sample
from dsad_model.terms.schema import Schema
from dsad_model.terms.signals import Signals
from dsad_readings.series import TargetSeries
from dsad_readings.settings import DataConfig
from dsad_readings.table.cleaning import in_order, ranges_in, without_declared
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.screening import Plausible
from dsad_readings.table.table import Table
from dsad_readings.times.times import Period
from dsad_readings.times.zones import in_zone
from dsad_solver.arrays import Array, Mask

_AT_ONCE = 16_000  # forecasts
# Beyond its fitted range a curve may go on or turn, as load does in spring. Of what its last slope would add,
# the forecast takes this share, and the band that as a standard deviation.
_TAKEN_BEYOND, _UNSURE_BEYOND = 0.4, 0.65
_WELL_BEYOND = 0.3  # of that range's width, over which both set in
_DRIFTING = 0.25  # of a period, in which readings may cross their whole range


class Predicted(NamedTuple):
    """What is predicted at each row."""

    quantiles: Array  # rows × τ, and so on for each further horizon; NaN where there is a reason
    times: Array  # that the nearest are about, in Unix seconds; NaN if that is not known
    reasons: list[str | None]
    warnings: tuple[str, ...] = ()  # about the rows' values
    stand_ins: tuple[str, ...] = ()  # what had to be estimated for them


class Replay(NamedTuple):
    """Readings as an agent meets them, one after another."""

    values: Array  # of the target, screened and in the model's unit
    expected: Array  # rows × τ: what was predicted for each at the nearest horizon
    naive: Array  # the latest target that was known when that prediction was made
    issued: Predicted  # at each, once it is in
    tracker: Tracker | None  # after the last


class Timeline(NamedTuple):
    """Some rows among their past, ready to be predicted."""

    signals: Signals  # of the past and the rows, in order of time
    places: Places  # of the rows among them
    causes: list[Cause]
    is_whole: Mask
    warnings: tuple[str, ...]
    pasts: Pasts
    band: Band  # at each
    level: OwnLevel | None = None


@dataclass(frozen=True, eq=False)
class Predictor:
    """One device's. `Model.predictor` makes it."""

    schema: Schema
    coefficients: Array  # τ × (terms and the intercept)
    band: Band
    reading: DataConfig  # how rows are written and screened
    markers: Mapping[str, Sequence[float]] = field(default_factory=dict)
    plausible: Mapping[str, Plausible] = field(default_factory=dict)
    surroundings: BlendPredictor | None = None  # the neighbours, whose readings improve the nearest horizon
    set_aside: Sequence[Period] = ()  # the device's stretches that the fit went without
    response_scale: float | None = None  # the fit's, if the device's own level is still to be found

    @property
    def horizon(self) -> float:
        """The nearest. In seconds, or in rows for a model without time."""
        return self.schema.expansion.horizon

    @property
    def horizons(self) -> tuple[float, ...]:
        return self.schema.expansion.horizons or (self.horizon,)

    @property
    def step(self) -> float | None:
        return self.schema.expansion.step

    @property
    def lookback(self) -> float:
        """How much of the past a reading's band needs, in the units of the horizon."""
        expansion = self.schema.expansion
        followed = FOLLOWED * period_of(self.step) if expansion.familiar or self.response_scale else 0.0
        return self.horizons[-1] + max(expansion.reach, followed)

    def pruned(self) -> "Predictor":
        """Without the columns that have no coefficient, so that a gap in one of them costs no prediction."""
        slopes = dict(zip(self.schema.terms, self.coefficients.T, strict=False))
        schema = self.schema.using({term for term, each in slopes.items() if each.any()})
        coefficients = np.transpose([*(slopes[term] for term in schema.terms), self.coefficients[:, -1]])
        return replace(self, schema=schema, coefficients=coefficients)

    def predict(self, rows: Table, past: Sequence[Table] = (), tracker: Tracker | None = None) -> Predicted:
        """In the order of `rows`. The tracker learns nothing from them."""
        if not rows.rows and not rows.header:
            return Predicted(np.empty((0, len(self.band.tau))), np.empty(0), [])
        if past and rows.times:  # or a question about the latest hour could pass for the clocks going back
            rows = replace(rows, times=in_zone(rows.times, self.reading.zone))
        is_ordered = self.schema.expansion.is_sequential or bool(self.surroundings or self.response_scale)
        line = self.timeline(rows, past, self.schema.inputs, is_ordered, may_estimate_target=True)
        found = self._issued(line, line.places, self.quantiles(line, self._at_each_horizon(line.places)))
        return (
            self._shifted(line, line.places, found, tracker.shifts(len(self.horizons))) if tracker else found
        )

    def latest(self, rows: Table, past: Sequence[Table] = (), tracker: Tracker | None = None) -> Predicted:
        """At the last row that gives a prediction, unless a later reading has overtaken that."""
        line = self.timeline(rows, past, self.schema.inputs, is_ordered=True)
        places, moments = np.sort(line.places), line.signals.moments
        whole = places[line.is_whole[places]]
        is_current = len(whole) and moments[places[-1]] - moments[whole[-1]] < self.horizon
        last = (whole if is_current else places)[-1:]
        found = self._issued(line, last, self.quantiles(line, self._at_each_horizon(last)))
        if tracker is None:
            return found
        moment = moments[last].max(initial=-np.inf)
        return self._shifted(line, last, found, tracker.shifts(len(self.horizons), moment))

    def replay(
        self,
        readings: Table,
        past: Sequence[Table] = (),
        tracker: Tracker | None = None,
        learns: Mask | None = None,
    ) -> Replay:
        """In the order of `readings`. The tracker learns in order of time, from those marked in `learns`."""
        names = (*self.schema.inputs, self.reading.target)
        line = self.timeline(readings, past, names, is_ordered=True, may_estimate_target=True)
        targets, places = line.pasts.readings(self.reading.target), self._at_each_horizon(line.places)
        values, origins = targets[line.places], line.places[None] - 1
        if self.horizon:
            origins = line.signals.rows_after(-np.array(self.horizons)[:, None], line.is_whole, line.places)
            origins[1:] = origins[1:] if tracker else -1
        sources = origins if self.horizon else places
        own, expected = np.split(self._own_quantiles(line, np.hstack([places, sources])), 2, axis=1)
        issued = self._issued(line, line.places, self._with_neighbours(line, places, own))
        expected = self._with_neighbours(line, sources, expected)
        known = np.flatnonzero(~np.isnan(targets))
        naive = Series(known.astype(np.float64), targets[known]).latest_at(origins[0])
        if tracker is None:
            return Replay(values, expected[0], naive, issued, None)
        order = np.argsort(line.places)
        moments = line.signals.moments[line.places[order]]
        if not self.step:  # places among the latest rows are no lasting measure of time
            moments = np.arange(len(order), dtype=np.float64) + (tracker.clock + 1)
        learns = line.pasts.is_sound[line.places] & (True if learns is None else learns)
        y, moments = np.where(learns, values, np.nan), np.where(learns[order], moments, np.nan)
        taught = np.where(line.pasts.teaches(sources, line.places)[..., None], expected, np.nan)
        tracker, before, after = tracker.learned(
            line.band.take(sources[:, order]), taught[:, order], y[order], moments, self.horizons
        )
        back = np.argsort(order)
        issued = self._shifted(line, line.places, issued, (after if self.horizon else before)[back])
        tracked = line.band.take(sources[0]).shifted(expected[0], before[back, 0])
        return Replay(values, tracked, naive, issued, tracker)

    def beside(self, surroundings: BlendPredictor | None) -> "Predictor":
        return replace(self, surroundings=surroundings)

    def targets(self, readings: Table) -> TargetSeries:
        """Screened and in the model's unit, as neighbours get them."""
        require_times(readings)
        table = self.screened(in_order(selected(readings, [self.reading.target]), self.reading.zone)[0])
        return TargetSeries.of(_instants(table), numbers_of(table, self.reading.target))

    def experience(self, readings: Table, past: Sequence[Table] = ()) -> DeviceHistory:
        """The readings beside what the model makes of them by itself, in order of time."""
        line = self.timeline(readings, past, (*self.schema.inputs, self.reading.target), is_ordered=True)
        places, targets = np.sort(line.places), line.pasts.readings(self.reading.target)
        later = line.signals.rows_after(self.horizon, ~np.isnan(targets), places) if self.horizon else places
        model = self._expectation(line, places, self._own_quantiles(line, places[None])[0])
        return DeviceHistory(self.band, targets[places], model, np.append(targets, np.nan)[later])

    def estimate(self, time: float, row: Table | None, past: Sequence[Table] = ()) -> tuple[Array, list[str]]:
        """What the sensor would read at a time, and the neighbours that say so. `row` has its features."""
        assert self.surroundings is not None
        found = self.surroundings.alone(np.array([time]), len(self.band.tau))
        if row and not self.horizon:
            line = self.timeline(row, past, self.schema.inputs, is_ordered=True)
            plain = self._own_quantiles(line, line.places[None])[0]
            found = mixed if (mixed := self._mixed(line, line.places, plain)).used.any() else found
        names = zip(self.surroundings.blend.likeness, found.used[0], strict=True)
        return self.band.bounded(found.quantiles[0]), [name for name, is_used in names if is_used]

    def screened(self, table: Table) -> Table:
        """`selected` columns, without the values that the fit would have left out."""
        table = without_declared(table, self.reading)
        return screened_as_fitted(table, self.schema, self.reading, self.markers, self.plausible)

    def at(self, signals: Signals, rows: Places, leads: Array | None, band: Band | None = None) -> Array:
        """For rows that are known to have a prediction, as a design's are."""
        familiar = self.schema.expansion.familiar
        frame = signals.frame.take(rows) if familiar else None
        quantiles, variances = self._with_variances(Sample(signals, rows, leads, frame))
        if len(unsure := np.flatnonzero(variances)):
            quantiles[unsure] = self.band.widened(quantiles[unsure], variances[unsure])
        if familiar and frame and frame.doubt.any():
            low, high = signals.scale.inverse(familiar.usual_range(self.schema.spread(frame.target)))
            ahead = self.horizon if leads is None else leads
            reach = np.minimum(ahead / (_DRIFTING * period_of(self.step)), 1)
            quantiles = self.band.stretched(quantiles, low, high, frame.doubt * np.sqrt(reach))
        if frame:  # the coefficients hold the device's fixed scale already
            quantiles += (frame.factor[:, None] - 1) * (quantiles - signals.scale.offset)
            quantiles += signals.scale.factor * frame.offsets[frame.target][:, None]
        return (band or self.band).take(rows).bounded(quantiles)

    def _with_variances(self, sample: Sample) -> tuple[Array, Array]:
        """The quantiles, and the variance that each row gets from its gaps and from going beyond a curve."""
        terms = self.schema.definitions.values()
        quantiles, variances = self._unbounded(sample.matrix(terms)[:, :-1]), np.zeros(sample.count)

        def moves(places: Places, otherwise: Sample) -> Array:
            return np.asarray(
                (self._unbounded(otherwise.matrix(terms)[:, :-1]) - quantiles[places]).mean(axis=1)
            )

        for places, otherwise in sample.perturbed():
            variances[places] += moves(places, otherwise) ** 2
        shifts, beyond = (np.minimum(each / _WELL_BEYOND, 1) for each in sample.unfamiliar())
        if len(places := np.flatnonzero(shifts)):
            quantiles[places] += (shifts[places] * moves(places, sample.part(places, UNHELD)))[:, None]
        if len(places := np.flatnonzero(beyond)):
            further = beyond[places] * moves(places, sample.part(places, EXTENDED))
            quantiles[places] += _TAKEN_BEYOND * further[:, None]
            variances[places] += (_UNSURE_BEYOND * further) ** 2
        return quantiles, variances

    def _unbounded(self, x: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            quantiles = x @ self.coefficients[:, :-1].T + self.coefficients[:, -1]
        if np.isfinite(x[~np.isfinite(quantiles).all(axis=1)]).all(axis=1).any():
            raise InputError("a feature's value is so large that its prediction overflows")
        return quantiles

    def timeline(
        self,
        rows: Table,
        past: Sequence[Table],
        names: Sequence[str],
        is_ordered: bool,
        may_estimate_target: bool = False,
    ) -> Timeline:
        schema, reading = self.schema, self.reading
        names = (*names, reading.target) if schema.expansion.familiar or self.response_scale else names
        given = selected(rows, names)
        if past:
            given = Table.concat(rows.source, [*(selected(part, names) for part in past), given])
        if schema.expansion.needs_time and given.rows and given.times is None:
            cause = f"{rows.source}: this model needs the time of each row, and these have none"
            raise InputError(given.time_fault or cause)
        if self.surroundings:
            require_times(given)
        given = without_declared(given, reading)
        given, order = in_order(given, reading.zone) if is_ordered else (given, np.arange(given.rows))
        table = screened_as_fitted(given, schema, reading, self.markers, self.plausible)
        pasts = Pasts(Signals(table, schema, zone=reading.zone), reading, self.set_aside)
        signals = pasts.believed
        may_estimate_target &= not self.surroundings  # they stand in better than the device's own past
        ranges = set(ranges_in(given, reading))
        found = list(causes(signals, given, reading.target, ranges, may_estimate_target))
        is_whole = ~np.logical_or.reduce([np.zeros(table.rows, np.bool_), *(gaps for gaps, _ in found)])
        places = np.argsort(order)[table.rows - rows.rows :]
        line = Timeline(signals, places, found, is_whole, table.warnings, pasts, pasts.band(self.band))
        return self._with_own_level(line, self.response_scale) if self.response_scale else line

    def _with_own_level(self, line: Timeline, response_scale: float) -> Timeline:
        unbounded = line._replace(band=Band(self.band.tau))
        shared = self._own_quantiles(unbounded, np.arange(len(line.is_whole))[None])[0]
        level = OwnLevel.of(line.pasts.sound_readings, shared, self.band.tau, response_scale)
        is_unknown = np.isnan(level.shifts[:, 0])
        why = (
            "the model's devices differ in size: name the device, or give "
            f"{FEWEST_READINGS} earlier readings of {self.reading.target!r}"
        )
        return line._replace(
            causes=[*line.causes, (is_unknown, lambda _: why)],
            is_whole=line.is_whole & ~is_unknown,
            band=replace(line.band, size=level.factors),
            level=level,
        )

    def quantiles(self, line: Timeline, places: Places) -> Array:
        """Horizons × rows × τ, for horizons × rows. A place of -1 stands for no row."""
        return self._with_neighbours(line, places, self._own_quantiles(line, places))

    def _at_each_horizon(self, places: Places) -> Places:
        return np.tile(places, (len(self.horizons), 1))

    def _own_quantiles(self, line: Timeline, places: Places) -> Array:
        """Each forecast is made once, and those of one row together, as they share most of their work."""
        is_known, count = (places >= 0) & line.is_whole[places], len(places)
        distinct, back = np.unique(
            (places * count + np.arange(count)[:, None])[is_known], return_inverse=True
        )
        rows, leads = distinct // count, np.take(self.horizons, distinct % count)
        found, band = (
            np.empty((len(rows), len(self.band.tau))),
            Band(self.band.tau) if line.level else line.band,
        )
        try:
            for signals, is_own in line.pasts.parted(rows):
                for some in np.array_split(np.flatnonzero(is_own), 1 + is_own.sum() // _AT_ONCE):
                    found[some] = self.at(signals, rows[some], leads[some], band)
        except InputError as error:
            raise InputError(f"{line.signals.table.source}: {error}") from None
        if line.level:
            found = line.band.take(rows).bounded(line.level.applied(found, rows))
        quantiles = np.full((*places.shape, len(self.band.tau)), np.nan)
        quantiles[is_known] = found[back]
        return quantiles

    def _with_neighbours(self, line: Timeline, places: Places, quantiles: Array) -> Array:
        """They improve the nearest horizon, in place."""
        if self.surroundings and len(rows := np.flatnonzero(places[0] >= 0)):
            mixed = self._mixed(line, places[0, rows], quantiles[0, rows])
            is_mixed = mixed.used.any(axis=1)
            quantiles[0, rows[is_mixed]] = line.band.take(places[0, rows[is_mixed]]).bounded(
                mixed.quantiles[is_mixed]
            )
        return quantiles

    def _expectation(self, line: Timeline, places: Places, quantiles: Array) -> ModelQuantiles:
        table, target, present = line.signals.table, self.reading.target, None
        if self.horizon:
            is_read = target in self.schema.inputs
            present = numbers_of(table, target)[places] if is_read else np.full(len(places), np.nan)
        return ModelQuantiles(_instants(table)[places], quantiles, present)

    def _mixed(self, line: Timeline, places: Places, quantiles: Array) -> Mixed:
        assert self.surroundings is not None
        variances, is_whole = np.zeros(len(places)), line.is_whole[places]
        if line.signals.expansion.gaps and not self.horizon and is_whole.any():
            variances[is_whole] = self._with_variances(Sample(line.signals, places[is_whole], 0.0))[1]
        model = self._expectation(line, places, quantiles)
        return self.surroundings.improved(model, self.band.usual_width / NORMAL_WIDTH, variances)

    def _issued(self, line: Timeline, places: Places, quantiles: Array) -> Predicted:
        reasons: list[str | None] = [None] * len(places)
        for gaps, words in line.causes:
            for row in np.flatnonzero(gaps[places]).tolist():
                reasons[row] = reasons[row] or words(places[row])
        instants, made = _instants(line.signals.table), places[line.is_whole[places]]
        due = instants[places] + (np.nan if self.horizon and not self.step else self.horizon)
        notes = tuple(stand_ins(line.signals, made, self.horizons, self.reading.target))
        if len(made) and line.pasts.doubts[made.max()] > 0:
            notes += (f"{self.reading.target!r} has little recent history, so the band is wider",)
        if self.surroundings:  # they may stand in where the model has nothing to say
            reasons = [
                why if np.isnan(each) else None for why, each in zip(reasons, quantiles[0, :, 0], strict=True)
            ]
            notes += tuple(self.surroundings.cautions(instants[places]))
        return Predicted(np.hstack(list(quantiles)), due, reasons, line.warnings, notes)

    def _shifted(self, line: Timeline, places: Places, found: Predicted, shifts: Array) -> Predicted:
        """By horizons × τ, which may differ from row to row."""
        quantiles = found.quantiles.reshape(len(places), len(self.horizons), len(self.band.tau))
        shifts = shifts * (1 - line.pasts.doubts[places, None, None])
        shifted = line.band.take(places[:, None]).shifted(quantiles, shifts)
        return found._replace(quantiles=shifted.reshape(found.quantiles.shape))


def _instants(table: Table) -> Array:
    return table.times.instants if table.times else np.full(table.rows, np.nan)


def require_times(table: Table) -> None:
    if table.rows and table.times is None:
        cause = f"{table.source}: neighbours' readings are matched by time, and these rows have none"
        raise InputError(table.time_fault or cause)
