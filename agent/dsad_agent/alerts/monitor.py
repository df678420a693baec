"""Checks each new reading against the band of the model that has not yet seen it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_agent.alerts.documents import RECENT_CHECKS, RECENT_OUTLIERS, Alerts, Check, Coverage
from dsad_agent.alerts.drift import Drift
from dsad_data.errors import InputError
from dsad_data.table.table import Table
from dsad_data.terms.design import feature_matrix, in_units
from dsad_data.times.times import Times
from dsad_protocol.config.model import ModelConfig
from dsad_protocol.model import Model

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

    @classmethod
    def for_config(cls, config: ModelConfig) -> "Monitor":
        return cls(config.target, (config.tau[0], config.tau[-1]) if len(config.tau) > 1 else None)

    def saved(self) -> dict[str, Any]:
        drift = {"evidence": self.drift.evidence, "alarms": self.drift.alarms, "since": self.drift_since}
        return {"band": [self.target, *(self.tau or ())], **drift}

    def restored(self, saved: dict[str, Any] | None, checks: Sequence[Check]) -> "Monitor | None":
        """None if `saved` is about another target or band."""
        if not saved or saved["band"] != self.saved()["band"]:
            return None
        drift = Drift(saved["evidence"], tuple(saved["alarms"]))
        return replace(self._remembering(checks), drift=drift, drift_since=saved["since"])

    def _remembering(self, checks: Sequence[Check]) -> "Monitor":
        outliers = (*self.outliers, *(check for check in checks if check.outlier))
        return replace(
            self, recent=(*self.recent, *checks)[-RECENT_CHECKS:], outliers=outliers[-RECENT_OUTLIERS:]
        )

    def _can_use(self, model: Model | None) -> bool:
        return model is not None and (model.target, (model.tau[0], model.tau[-1])) == (self.target, self.tau)

    def check(self, table: Table, model: Model | None, now: float) -> tuple["Monitor", Findings]:
        try:
            table = in_units(table, model.units) if model else table
            target = table.column(self.target)
        except InputError:  # lines of JSON need not have it
            return self, Findings()
        values = np.asarray(target.values[~target.missing], np.float64)
        times = np.nan_to_num(
            (table.times or Times.of_arrival(table.rows)).instants[~target.missing], nan=now
        )
        lower, upper, slack = self._band(table, model, ~target.missing)
        below, above = values < lower - slack, values > upper + slack
        banded, outside = ~np.isnan(lower), below | above
        kept = np.union1d(np.arange(len(values))[-RECENT_CHECKS:], np.flatnonzero(outside)[-RECENT_OUTLIERS:])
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
        drift = self.drift.after(below[banded], above[banded], self.tau) if self.tau else self.drift
        since = (self.drift_since or now) if drift.kind else None
        monitor = replace(self._remembering(checks), drift=drift, drift_since=since)
        is_outlier = np.zeros(table.rows, np.bool_)
        is_outlier[~target.missing] = outside
        return monitor, Findings(checks, int(banded.sum()), is_outlier)

    def _band(
        self, table: Table, model: Model | None, rows: NDArray[np.bool_]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
        """Its edges, NaN where there is no prediction, and how far a reading may pass them."""
        if model and self._can_use(model):
            try:
                quantiles = model.predict(feature_matrix(table, model.columns)[rows])
                return quantiles[:, 0], quantiles[:, -1], EDGE_TOLERANCE * model.fits[0].response_scale
            except InputError:
                pass  # the rows lack a feature of this model, and the next fit will say so
        unknown = np.full(int(rows.sum()), np.nan)
        return unknown, unknown, 0.0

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
