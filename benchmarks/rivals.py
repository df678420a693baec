"""Five methods that see all devices' rows in one place, with the features that a forecaster would build."""

import warnings
from collections.abc import Iterator, Mapping, Sequence

import lightgbm
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.tasks import TAU, Site
from dsad_readings.times.durations import DAY, WEEK, YEAR
from dsad_solver.arrays import Array, Mask

Feature = tuple[Array, bool]  # on the grid; and whether a line can use it, or only trees
_BOOSTING = {"learning_rate": 0.12, "min_data_in_leaf": 40, "feature_fraction": 0.6, "max_bin": 63}
_MOST_TREES, _PATIENCE = 250, 15
_REWEIGHTINGS = 15


def rival_quantiles(
    sites: Mapping[str, Site], neighbours: Mapping[str, Sequence[str]] | None = None
) -> dict[str, list[Array]]:
    """For each method, each site's rows × τ. Each site has two or more `neighbours`, the most alike first."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of windows without a reading
        features = [list(_features(site)) for site in sites.values()]
        for own, name in zip(features, sites, strict=True) if neighbours else ():
            own += _readings_beside(sites[name], [sites[other] for other in (neighbours or {})[name]])
        return _regressions(list(sites.values()), features) | _naive_models(list(sites.values()))


def _naive_models(sites: Sequence[Site]) -> dict[str, list[Array]]:
    if not 0 < sites[0].step < DAY:
        return {}
    return {
        "the last 14 days": [_same_time(site, DAY, 14) for site in sites],
        "the last 6 weeks": [_same_time(site, WEEK, 6) for site in sites],
    }


def _same_time(site: Site, period: float, count: int) -> Array:
    """Without a horizon no method reads the target, so these are the quantiles of the fitted rows."""
    if site.lead:
        earlier = _earlier_periods(site.on_grid(site.config.target), site, period, count)
        return np.asarray(np.nanquantile(earlier[:, site.slots], TAU, axis=0).T)
    phases, fitted = site.slots % round(period / site.step), slice(site.cut)
    usual = [np.nanquantile(site.y[fitted][phases[fitted] == each], TAU) for each in range(phases.max() + 1)]
    return np.array(usual)[phases]


def _regressions(sites: Sequence[Site], features: list[list[Feature]]) -> dict[str, list[Array]]:
    blocks = [
        np.transpose([values[site.slots] for values, _ in own])
        for site, own in zip(sites, features, strict=True)
    ]
    x = np.vstack([np.c_[np.full(len(block), number), block] for number, block in enumerate(blocks)])
    y = np.concatenate([site.y / site.level for site in sites])
    progress = np.concatenate([(np.arange(len(site.y)) + site.lead) / site.cut for site in sites])
    is_fitted = (progress < 1) & ~np.isnan(y)
    is_watched = (progress * 42).astype(int) % 7 == 3  # one block of time in seven stops the boosting
    for_lines = [is_smooth for _, is_smooth in features[0]]
    linear = _linear(np.vstack([_carried_on(block[:, for_lines]) for block in blocks]), y, is_fitted)
    median = linear[:, len(TAU) // 2]
    found = {
        "linear": linear,
        "LightGBM": _boosted(x, y, is_fitted, is_watched),
        "LightGBM on linear": median[:, None] + _boosted(np.c_[x, median], y - median, is_fitted, is_watched),
    }
    ends, floor = np.cumsum([len(site.y) for site in sites]), 0.0 if np.nanmin(y) >= 0 else -np.inf
    return {
        name: [
            np.maximum(own, floor) * site.level
            for site, own in zip(sites, np.split(each, ends), strict=False)
        ]
        for name, each in found.items()
    }


def _features(site: Site) -> Iterator[Feature]:
    config, is_daily = site.config, site.step >= DAY
    for name in config.features or ():
        values = site.on_grid(name)
        if site.table.column(name).levels:
            yield values, False
            continue
        # Far ahead, the weather at the origin only adds noise to a line.
        versions = [(values, site.lead <= 1), *[(_back(values, -site.lead), True)] * (name in config.ahead)]
        for series, is_smooth in versions:
            yield series, is_smooth
            if site.step:
                yield from ((each, False) for each in (series - _back(series, 1), _back(series, 2)))
                yield from (
                    (_mean(series, span), is_smooth) for span in ((3, 7, 30) if is_daily else (6, 24))
                )
    if site.table.times:
        then = site.table.times.wall[0] + (np.arange(site.slots[-1] + 1) + site.lead) * site.step
        seasons = then % YEAR // DAY * (np.ptp(then) > 1.5 * YEAR)
        yield from ((each, False) for each in (then % DAY, then % WEEK // DAY, seasons))
    if site.lead:
        yield from _past_targets(site.on_grid(config.target) / site.level, site)


def _past_targets(y: Array, site: Site) -> Iterator[Feature]:
    change = y - _back(y, 1)
    yield from ((each, True) for each in (y, _back(y, 1), _back(y, 2), _mean(np.abs(change), 6)))
    yield from ((each, False) for each in (change, *(_mean(y, span) for span in (6, 24, 168))))
    if site.step >= DAY:
        return
    days, weeks = _earlier_periods(y, site, DAY, 7), _earlier_periods(y, site, WEEK, 4)
    profile = np.where(np.isnan(weeks).all(axis=0), days[0], np.nanmedian(weeks, axis=0))
    departure = y - _back(profile, site.lead)
    yield from ((each, True) for each in (profile, departure, _mean(departure, round(DAY / site.step))))
    for earlier in (days, weeks):
        for each in (earlier[0], *(of(earlier, axis=0) for of in (np.nanmean, np.nanmin, np.nanmax))):
            yield np.where(np.isnan(each), profile, each), True


def _readings_beside(site: Site, others: Sequence[Site]) -> Iterator[Feature]:
    readings = np.full((len(others), site.slots[-1] + 1), np.nan)
    for row, other in zip(readings, others, strict=True):
        slots = other.slots + round((other.start - site.start) / site.step)
        is_shared = (slots >= 0) & (slots < len(row))
        row[slots[is_shared]] = other.y[is_shared] / other.level
    mean = np.nanmean(readings, axis=0)
    yield from ((mean, True), (_back(mean, 1), False))
    yield from ((np.where(np.isnan(each), mean, each), True) for each in readings[:2])


def _back(values: Array, steps: int) -> Array:
    padded = np.pad(values, abs(steps), constant_values=np.nan)
    return padded[abs(steps) - steps :][: len(values)]


def _mean(values: Array, span: int) -> Array:
    return np.asarray(np.nanmean(sliding_window_view(np.r_[np.full(span - 1, np.nan), values], span), axis=1))


def _earlier_periods(y: Array, site: Site, period: float, count: int) -> Array:
    """At the time of day or week that is forecast, the latest first."""
    return np.array([_back(y, back * round(period / site.step) - site.lead) for back in range(1, count + 1)])


def _carried_on(x: Array) -> Array:
    """A gap takes the last value."""
    last = np.maximum.accumulate(np.where(np.isnan(x), 0, np.arange(len(x))[:, None]))
    return np.take_along_axis(x, last, axis=0)


def _linear(x: Array, y: Array, is_fitted: Mask) -> Array:
    """Quantile regression with a slight ridge, by majorisation as in Hunter and Lange."""
    x = np.nan_to_num((x - np.nanmean(x[is_fitted], axis=0)) / (np.nanstd(x[is_fitted], axis=0) + 1e-9))
    x = np.c_[x, np.ones(len(x))]
    rows, y = x[is_fitted], y[is_fitted]
    ridge = np.diag(np.r_[np.full(x.shape[1] - 1, 1e-4 * len(y)), 0.0])
    fits = np.tile(np.linalg.solve(rows.T @ rows + ridge, rows.T @ y), (len(TAU), 1))
    scale = np.abs(y - rows @ fits[0]).mean()
    for floor in scale * np.maximum(0.5 ** np.arange(_REWEIGHTINGS), 0.03):
        for w, tau in zip(fits, TAU, strict=True):
            weighted = rows / np.maximum(np.abs(y - rows @ w), floor)[:, None]
            w[:] = np.linalg.solve(
                weighted.T @ rows + ridge / scale, y @ weighted + (2 * tau - 1) * rows.sum(0)
            )
    return x @ fits.T


def _boosted(x: Array, y: Array, is_fitted: Mask, is_watched: Mask) -> Array:
    """The first column is the device."""
    options = _BOOSTING | {"objective": "quantile", "verbose": -1, "num_threads": 1}
    learned, watched = is_fitted & ~is_watched, is_fitted & is_watched
    rows = lightgbm.Dataset(x[learned], y[learned], categorical_feature=[0], params=options)
    judges = [rows.create_valid(x[watched], y[watched])]
    quantiles = np.full((len(x), len(TAU)), np.nan)
    for column, tau in zip(quantiles.T, TAU, strict=True):
        stop = [lightgbm.early_stopping(_PATIENCE, verbose=False)]
        trees = lightgbm.train(options | {"alpha": tau}, rows, _MOST_TREES, judges, callbacks=stop)
        column[~is_fitted] = trees.predict(x[~is_fitted], num_threads=1)
    return quantiles
