"""Checks each new reading against the band of the model that has not yet seen it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dsad_agent.documents import RECENT_CHECKS, RECENT_OUTLIERS, Alerts, Check, Coverage
from dsad_agent.monitoring.calibration import Calibration
from dsad_agent.monitoring.episodes import Watch
from dsad_agent.monitoring.past import Past
from dsad_errors import InputError
from dsad_fit.refit.fingerprints import row_hashes
from dsad_model.document import Model
from dsad_model.prediction.predictor import Predicted, Replay
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import selected
from dsad_readings.table.cleaning import screened
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times
from dsad_readings.times.zones import in_zone
from dsad_solver.arrays import Array, Mask
from dsad_solver.faults.streams import MissingValues

# A reading that lies on an edge of the band, as tied ones do, must not fall outside by rounding.
EDGE_TOLERANCE = 1e-9


class KeptCheck(Check):
    reading: int = Field(exclude=True)  # the id of its row, with which it goes


@dataclass(frozen=True)
class Findings:
    """What a batch of readings showed. Of a large batch, `checks` holds only what will be kept."""

    checks: Sequence[KeptCheck] = ()
    checked: int = 0
    outside: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, np.bool_))  # for each row
    from_file: int = 0  # rows

    @property
    def outliers(self) -> int:
        return int(np.count_nonzero(self.outside))


@dataclass(frozen=True)
class Monitor:
    """The latest checks, the coverage that follows from them, and the episodes."""

    config: ModelConfig
    calibration: Calibration
    recent: tuple[KeptCheck, ...] = ()
    outliers: tuple[KeptCheck, ...] = ()
    watch: Watch = field(default_factory=Watch)  # it is saved by itself, as it seldom changes
    blanks: int = 0  # latest readings without the target
    heard_at: float | None = None  # when the latest reading came, by the device's date

    @classmethod
    def for_config(cls, config: ModelConfig) -> "Monitor":
        return cls(config, Calibration.new(config))

    @property
    def target(self) -> str:
        return self.config.target

    @property
    def tau(self) -> tuple[float, float] | None:
        """The levels of the band's edges."""
        levels = self.config.tau
        return (levels[0], levels[-1]) if len(levels) > 1 else None

    def saved(self) -> dict[str, Any]:
        return {
            "band": [self.target, *(self.tau or ())],
            "blanks": self.blanks,
            "heard_at": self.heard_at,
            **self.calibration.saved(),
        }

    def restored(self, saved: dict[str, Any] | None, checks: Sequence[KeptCheck]) -> "Monitor | None":
        """None if `saved` is about another target or band."""
        if not saved or saved["band"] != self.saved()["band"]:
            return None
        return replace(
            self._remembering(checks),
            calibration=self.calibration.restored(saved),
            blanks=saved["blanks"],
            heard_at=saved["heard_at"],
        )

    def _remembering(self, checks: Sequence[KeptCheck]) -> "Monitor":
        outliers = (*self.outliers, *(check for check in checks if check.outlier))
        return replace(
            self, recent=(*self.recent, *checks)[-RECENT_CHECKS:], outliers=outliers[-RECENT_OUTLIERS:]
        )

    @property
    def checks(self) -> list[KeptCheck]:
        """The recent ones, after the older outliers."""
        older = max(len(self.outliers) - sum(check.outlier for check in self.recent), 0)
        return [*self.outliers[:older], *self.recent]

    def without(self, ids: NDArray[np.int64], moments: Array, spans: Sequence[Sequence[float]]) -> "Monitor":
        """Without the checks of these rows. Their times count too, as a reading may be several rows."""
        rows, stamps = set(ids.tolist()), set(moments.tolist())
        kept = [
            check
            for check in self.checks
            if check.reading not in rows and check.time not in stamps
            if not any(start <= check.time <= end for start, end, *_ in spans)
        ]
        recent = set(map(id, self.recent))
        outliers = tuple(check for check in kept if check.outlier)[-RECENT_OUTLIERS:]
        return replace(self, recent=tuple(check for check in kept if id(check) in recent), outliers=outliers)

    def _can_use(self, model: Model | None) -> bool:
        return model is not None and (model.target, (model.tau[0], model.tau[-1])) == (self.target, self.tau)

    def _newly_measured(self, rows: Table, past: Past) -> Mask:
        """Those that tell of the present: not late, not sent again, and not stamped in the future.

        `past` ends with them.
        """
        instants, is_sound = past.instants, ~past.future_stamps.rows
        earlier = len(instants) - rows.rows
        is_new = is_sound[earlier:].copy()
        if rows.times and rows.times.is_own.any():
            newest = instants[:earlier][is_sound[:earlier]].max(initial=-np.inf)
            is_first = np.zeros(rows.rows, np.bool_)
            is_first[np.unique(row_hashes(rows), return_index=True)[1]] = True
            is_new &= ~rows.times.is_own | (is_first & (instants[earlier:] > newest))
        return is_new

    def _replay(self, rows: Table, past: Past, model: Model | None, learns: Mask) -> Replay:
        if model and model.target == self.target:
            predictor, tracker = model.predictor(options=self.config), self.calibration.tracker_for(model)
            with suppress(InputError):  # the rows lack a feature of this model, and the next fit will say so
                return predictor.beside(past.surroundings).replay(
                    rows, past.before(rows, predictor), tracker, learns
                )
        parts = (selected(part, [self.target]) for part in (*past.before(rows, None), rows))
        values = numbers_of(screened(Table.concat(rows.source, parts), self.config), self.target)
        blank = np.full((rows.rows, len(model.tau) if model else 1), np.nan)
        nothing = Predicted(blank, blank[:, 0], [])
        return Replay(values[len(values) - rows.rows :], blank, blank[:, 0], nothing, None)

    def check(
        self, rows: Table, ids: NDArray[np.int64], past: Past, model: Model | None, now: float
    ) -> tuple["Monitor", Findings]:
        calibration, is_new = self.calibration, self._newly_measured(rows, past.plus([rows], now))
        learns = is_new & (not calibration.quarantine.is_ongoing)
        try:
            replay = self._replay(rows, past, model, learns)
        except InputError:  # lines of JSON need not have the target
            return self, Findings()
        values, expected, tracker = replay.values, replay.expected, replay.tracker or calibration.tracker
        stamps = in_zone(rows.times, self.config.zone) if rows.times else Times.of_arrival(rows.rows)
        times = np.nan_to_num(stamps.instants, nan=now)
        skill = calibration.skill.after(replay, tuple(model.tau), is_new) if model else calibration.skill
        lower, upper, slack = np.full(len(values), np.nan), np.full(len(values), np.nan), 0.0
        if model and self._can_use(model):
            lower, upper = expected[:, 0], expected[:, -1]
            slack = EDGE_TOLERANCE * model.fits[0].response_scale
        below, above = values < lower - slack, values > upper + slack
        banded, outside = ~np.isnan(lower + values), below | above
        known = np.flatnonzero(~np.isnan(values))
        kept = np.unique(np.r_[known[-RECENT_CHECKS:], np.flatnonzero(outside)[-RECENT_OUTLIERS:]])
        checks = [
            KeptCheck(
                reading=ids[row],
                time=times[row],
                value=values[row],
                lower=lower[row] if banded[row] else None,
                upper=upper[row] if banded[row] else None,
                outlier=bool(outside[row]),
                model_version=model.version if model and banded[row] else None,
            )
            for row in kept.tolist()
        ]
        monitor = replace(
            self._remembering(checks),
            calibration=replace(
                calibration, tracker=tracker, skill=skill, seen=calibration.seen + int(learns.sum())
            ),
            blanks=MissingValues(self.target, self.blanks).after(np.isnan(values)).blanks,
            heard_at=now if is_new.any() else self.heard_at,
        )
        return monitor, Findings(checks, int(banded.sum()), outside)

    def coverage(self, device: str, model: Model | None) -> Coverage:
        inside = [not check.outlier for check in self.recent if check.lower is not None]
        reason = None if self._can_use(model) else "there is no model yet"
        episode = self.watch.detector.drift
        return Coverage(
            device=device,
            enabled=reason is None,
            reason=reason if self.tau else "a band needs two or more tau",
            tau=self.tau,
            nominal=round(self.tau[1] - self.tau[0], 12) if self.tau else None,
            coverage=sum(inside) / len(inside) if inside else None,
            checked=len(inside),
            drift=episode is not None,
            drift_kind=episode.drift if episode else None,
            drift_since=episode.raised if episode else None,
            drift_against=episode.against if episode else "model",
        )

    def alerts(self, device: str, model: Model | None) -> Alerts:
        return Alerts(**dict(self.coverage(device, model)), outliers=list(reversed(self.outliers)))
