"""Checks each new reading against the band of the model that has not yet seen it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_agent.alerts.documents import RECENT_CHECKS, RECENT_OUTLIERS, Alerts, Check, Coverage, Forecast
from dsad_agent.alerts.drift import Drift
from dsad_agent.alerts.expectations import expectations
from dsad_data.errors import InputError
from dsad_data.table.table import Table
from dsad_data.terms.design import in_units
from dsad_data.times.times import Times
from dsad_protocol.config.model import ModelConfig
from dsad_protocol.model import Model
from dsad_protocol.tracking import STEADY, Tracker

# A reading that lies on an edge of the band, as tied ones do, must not fall outside by rounding.
EDGE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Findings:
    """What a batch of readings showed. Of a large batch, `checks` holds only what will be kept."""

    checks: Sequence[Check] = ()
    checked: int = 0
    outside: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, np.bool_))  # for each row
    from_file: int = 0  # rows

    @property
    def outliers(self) -> int:
        return int(np.count_nonzero(self.outside))


@dataclass(frozen=True)
class Monitor:
    target: str
    tau: tuple[float, float] | None
    recent: tuple[Check, ...] = ()
    outliers: tuple[Check, ...] = ()
    drift: Drift = field(default_factory=Drift)
    drift_since: float | None = None
    tracker: Tracker | None = None
    zone: str | None = None
    forecast: Forecast | None = None
    blanks: int = 0  # latest readings without the target

    @classmethod
    def for_config(cls, config: ModelConfig) -> "Monitor":
        band = (config.tau[0], config.tau[-1]) if len(config.tau) > 1 else None
        return cls(
            config.target,
            band,
            tracker=Tracker.new(len(config.tau)) if config.is_tracked else None,
            zone=config.zone,
        )

    def saved(self) -> dict[str, Any]:
        drift = {"evidence": self.drift.evidence, "alarms": self.drift.alarms, "since": self.drift_since}
        return {
            "band": [self.target, *(self.tau or ())],
            **drift,
            "blanks": self.blanks,
            "tracker": self.tracker and self.tracker.saved(),
        }

    def restored(self, saved: dict[str, Any] | None, checks: Sequence[Check]) -> "Monitor | None":
        """None if `saved` is about another target or band."""
        if not saved or saved["band"] != self.saved()["band"]:
            return None
        drift = Drift(saved["evidence"], tuple(saved["alarms"]))
        tracker = self.tracker and self.tracker.restored(saved.get("tracker"))
        return replace(
            self._remembering(checks),
            drift=drift,
            drift_since=saved["since"],
            tracker=tracker,
            blanks=saved.get("blanks", 0),
        )

    def _remembering(self, checks: Sequence[Check]) -> "Monitor":
        outliers = (*self.outliers, *(check for check in checks if check.outlier))
        return replace(
            self, recent=(*self.recent, *checks)[-RECENT_CHECKS:], outliers=outliers[-RECENT_OUTLIERS:]
        )

    def _can_use(self, model: Model | None) -> bool:
        return model is not None and (model.target, (model.tau[0], model.tau[-1])) == (self.target, self.tau)

    def check(
        self, table: Table, model: Model | None, now: float, earlier: int = 0
    ) -> tuple["Monitor", Findings]:
        """All but the first `earlier` rows, which are there for their past."""
        try:
            table = in_units(table, model.units) if model else table
            values = np.asarray(table.column(self.target).values, np.float64)[earlier:]
        except InputError:  # lines of JSON need not have it
            return self, Findings()
        times = np.nan_to_num((table.times or Times.of_arrival(table.rows)).instants[earlier:], nan=now)
        usable = model if model and model.target == self.target else None
        expected = expectations(table, earlier, usable, self.tracker, self.zone)
        lower, upper, slack = np.full(len(values), np.nan), np.full(len(values), np.nan), 0.0
        if model and self._can_use(model):
            lower, upper = expected.quantiles[:, 0], expected.quantiles[:, -1]
            slack = EDGE_TOLERANCE * model.fits[0].response_scale
        below, above = values < lower - slack, values > upper + slack
        banded, outside = ~np.isnan(lower + values), below | above
        known = np.flatnonzero(~np.isnan(values))
        kept = np.union1d(known[-RECENT_CHECKS:], np.flatnonzero(outside)[-RECENT_OUTLIERS:])
        checks = [
            Check(
                time=times[row],
                value=values[row],
                lower=lower[row] if banded[row] else None,
                upper=upper[row] if banded[row] else None,
                outlier=bool(outside[row]),
                model_version=model.version if model and banded[row] else None,
            )
            for row in kept
        ]
        drift = self.drift
        if self.tau and expected.tracker:
            drift = drift.of_offsets(*expected.tracker.offsets[STEADY, [0, -1]])
        elif self.tau:
            drift = drift.after(below[banded], above[banded], self.tau)
        monitor = replace(
            self._remembering(checks),
            drift=drift,
            drift_since=(self.drift_since or now) if drift.kind else None,
            tracker=expected.tracker,
            blanks=len(values) - int(known[-1]) - 1 if len(known) else self.blanks + len(values),
            forecast=expected.forecast or self.forecast,
        )
        return monitor, Findings(checks, int(banded.sum()), outside)

    def coverage(self, device: str, model: Model | None) -> Coverage:
        inside = [not check.outlier for check in self.recent if check.lower is not None]
        reason = None if self._can_use(model) else "there is no model yet"
        return Coverage(
            device=device,
            enabled=reason is None,
            reason=reason if self.tau else "a band needs two or more tau",
            tau=self.tau,
            nominal=round(self.tau[1] - self.tau[0], 12) if self.tau else None,
            coverage=sum(inside) / len(inside) if inside else None,
            checked=len(inside),
            drift=self.drift.kind is not None,
            drift_kind=self.drift.kind,
            drift_since=self.drift_since,
        )

    def alerts(self, device: str, model: Model | None) -> Alerts:
        return Alerts(**dict(self.coverage(device, model)), outliers=list(reversed(self.outliers)))
