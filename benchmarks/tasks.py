"""Real networks to predict, and how predictions for their last fifth are scored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import MissingError
from benchmarks.problems import SHARED
from dsad.cli.devices import read_tables
from dsad_model.settings import ModelConfig
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.table import Table
from dsad_readings.times.durations import parse_duration
from dsad_readings.times.times import usual_step
from dsad_solver.arrays import Array, Mask
from dsad_solver.rows import pinball

TAU = np.array([0.1, 0.5, 0.9])
FITTED_SHARE = 0.8


def real_tables(folder: str, config: ModelConfig) -> dict[str, Table]:
    if not (path := Path(SHARED, "data", folder)).exists():
        raise MissingError("../shared is absent")
    return read_tables(sorted(path.iterdir()), config, None, lambda path: None)


@dataclass(frozen=True, eq=False)
class Site:
    table: Table
    config: ModelConfig

    @property
    def cut(self) -> int:
        """The first row that is scored."""
        return int(FITTED_SHARE * self.table.rows)

    @cached_property
    def step(self) -> float:
        """Zero without time."""
        return usual_step(self.table.times.instants) if self.table.times else 0.0

    @property
    def start(self) -> float:
        return float(self.table.times.instants[0]) if self.table.times else 0.0

    @cached_property
    def slots(self) -> np.ndarray:
        """Each row's place on a regular grid of time."""
        if self.table.times is None:
            return np.arange(self.table.rows)
        return np.rint((self.table.times.instants - self.start) / self.step).astype(int)

    @property
    def lead(self) -> int:
        return round(parse_duration(self.config.horizon, "horizon") / self.step) if self.config.horizon else 0

    def on_grid(self, column: str) -> Array:
        """Text becomes codes."""
        values = np.full(self.slots[-1] + 1, np.nan)
        values[self.slots] = self.table.column(column).canonical()[1]
        return values

    @cached_property
    def level(self) -> float:
        return float(np.nanmean(np.abs(self.table.column(self.config.target).values[: self.cut])))

    @cached_property
    def y(self) -> Array:
        """What each row's prediction is about."""
        return np.append(self.on_grid(self.config.target), np.full(self.lead, np.nan))[self.slots + self.lead]

    @cached_property
    def is_scored(self) -> Mask:
        names = [self.config.target] if self.lead else self.config.features or ()
        has_input = ~np.all([self.table.column(name).missing for name in names], axis=0)
        return np.asarray(has_input & ~np.isnan(self.y) & (np.arange(self.table.rows) >= self.cut))

    def loss(self, quantiles: Array) -> float:
        """Over the device's level. A row without a prediction gets the device's constant quantiles."""
        constant = np.nanquantile(self.y[: self.cut], TAU)
        found = np.sort(np.where(np.isnan(quantiles), constant, quantiles)[self.is_scored])
        return float(pinball(self.y[self.is_scored, None] - found, TAU).mean()) / self.level

    def coverage(self, quantiles: Array) -> float:
        return float(np.mean(((quantiles[:, 0] <= self.y) & (self.y <= quantiles[:, -1]))[self.is_scored]))


@dataclass(frozen=True)
class Task:
    folder: str
    target: str
    features: str
    options: Mapping[str, Any] = field(default_factory=dict)
    rows: int | None = None  # the latest of each device

    @property
    def config(self) -> ModelConfig:
        named = {"target": self.target, "features": self.features, "tau": TAU.tolist(), "terms": "auto"}
        return ModelConfig.parse(named | dict(self.options))

    def sites(self) -> dict[str, Site]:
        config = self.config
        return {
            name: Site(cleaned(table, config).take(slice(self.rows and -self.rows, None)), config)
            for name, table in real_tables(self.folder, config).items()
        }


_WEATHER = "TEMP,PRES,DEWP,RAIN,WSPM,wd"
_AIR = f"PM10,SO2,NO2,CO,O3,{_WEATHER}"
_SUN, _DAY = "temp,rh,diffuse,direct", {"horizon": "24h"}
# The constants of `--terms auto` were chosen on these.
TUNED_ON = {
    "Beijing PM2.5": Task("beijing", "PM2.5", _AIR),
    "Beijing PM2.5, 1 h ahead": Task("beijing", "PM2.5", _AIR, {"horizon": "1h"}),
    "Wave height": Task("ndbc_buoys", "WVHT", "WDIR,WSPD,GST,DPD,APD,PRES,ATMP,WTMP"),
    "Turbine NOx": Task("gas_turbine", "NOX", "AT,AP,AH,AFDP,GTEP,TIT,TAT,TEY,CDP,CO"),
    "Buildings' load": Task("buildings", "load", "temp,rh,sun"),
    "Buildings' load, 24 h ahead": Task("buildings", "load", "temp,rh,sun", _DAY),
    "Grid load, 24 h ahead": Task("grid_load", "load", "temp,dew", _DAY),
    "The same, weather known": Task("grid_load", "load", "temp,dew", _DAY | {"ahead": "temp,dew"}),
    "Rooftop solar, 24 h ahead, weather known": Task("rooftop_solar", "power", _SUN, _DAY | {"ahead": _SUN}),
    "River flow, a day ahead": Task("rivers", "flow", "rain,srad,tmax,tmin", _DAY),
}
# Other targets and horizons of the same networks, and one more device. No constant was chosen on them.
CHECKED_ON = {
    "Beijing ozone, 24 h ahead": Task("beijing", "O3", f"NO2,{_WEATHER}", _DAY, rows=9_000),
    "Beijing NO2": Task("beijing", "NO2", f"PM2.5,CO,O3,{_WEATHER}", rows=9_000),
    "Wind at sea, 6 h ahead": Task("ndbc_buoys", "WSPD", "WDIR,PRES,ATMP,WTMP", {"horizon": "6h"}),
    "Turbine CO": Task("gas_turbine", "CO", "AT,AP,AH,AFDP,GTEP,TIT,TAT,TEY,CDP"),
    "Buildings' load, 3 h ahead": Task("buildings", "load", "temp,rh,sun", {"horizon": "3h"}),
    "Rooftop solar, 2 h ahead": Task("rooftop_solar", "power", "temp,rh", {"horizon": "2h"}),
    "Roadside NO2, 12 h ahead": Task("uci_air_quality", "NO2(GT)", "T,RH,CO(GT)", {"horizon": "12h"}),
}
