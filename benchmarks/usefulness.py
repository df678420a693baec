"""Held-out loss beside the best pooled rival, and beside each device alone."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks.measuring import Bench, Result, in_turns, ratios, sampled, timed
from benchmarks.problems import Network
from benchmarks.rivals import rival_quantiles
from benchmarks.tasks import TAU, TUNED_ON, Site, Task
from dsad_model.document import Model
from dsad_model.prediction.tracking import Tracker
from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from dsad_readings.times.durations import DAY, YEAR
from dsad_service.topology import shape_edges
from dsad_solver.arrays import Array

WEEK_ROWS = 168
_NEWCOMERS = 4
_EARLIER_ENDS = (0.55, 0.7, 0.85)  # of the rows
_COMPARED_HORIZONS = (1, 2, 6, 24)  # hours


def _fit(tables: Mapping[str, Table], config: ModelConfig) -> Model:
    return Network(tables, shape_edges("ring", list(tables)), config).fit()


def _early(sites: Mapping[str, Site]) -> dict[str, Table]:
    return {name: site.table.take(slice(site.cut)) for name, site in sites.items()}


def predicted(model: Model, table: Table, device: str, is_tracked: bool = False) -> Array:
    predictor = model.predictor(device)
    found = (
        predictor.replay(table, tracker=Tracker.new(len(TAU))).issued
        if is_tracked
        else predictor.predict(table)
    )
    return found.quantiles


def _loss(sites: Mapping[str, Site], quantiles: list[Array]) -> float:
    return float(np.mean([site.loss(own) for site, own in zip(sites.values(), quantiles, strict=True)]))


def _loss_alone(sites: Mapping[str, Site]) -> float:
    models = {name: _fit({name: rows}, sites[name].config) for name, rows in _early(sites).items()}
    return _loss(sites, [predicted(models[name], site.table, name) for name, site in sites.items()])


def _held(sites: Mapping[str, Site], quantiles: list[Array]) -> str:
    shares = [site.coverage(own) for site, own in zip(sites.values(), quantiles, strict=True)]
    return f"{min(shares):.0%} to {max(shares):.0%}"


def beside_rivals(bench: Bench, tasks: Mapping[str, Task]) -> Iterator[Result]:
    for title, task in tasks.items():
        sites, config = task.sites(), task.config
        rivals = {name: _loss(sites, each) for name, each in rival_quantiles(sites).items()}
        best, early = min(rivals, key=rivals.__getitem__), _early(sites)
        model = _fit(early, config)
        ours, tracked = (
            [predicted(model, site.table, name, is_tracked) for name, site in sites.items()]
            for is_tracked in (False, True)
        )
        loss, sent = _loss(sites, ours), model.bytes_sent / len(sites)
        readings = 8 * np.mean([each.rows for each in early.values()]) * (len(config.features or ()) + 1)
        yield Result(
            title,
            f"{loss / rivals[best]:.3f} of {best} ({rivals[best]:.5g}); tracked "
            f"{_loss(sites, tracked) / rivals[best]:.3f}; {loss / _loss_alone(sites):.3f} of each alone; "
            f"the band holds {_held(sites, ours)}, tracked {_held(sites, tracked)}; "
            f"{sent / 1e6:.2f} MB a device, "
            f"{sent / readings:.2f} of its readings; depth {model.message_depth}",
        )


def other_seasons(bench: Bench) -> Iterator[Result]:
    """Each task as if its files had ended earlier, so that another stretch of time is scored."""
    for title, task in TUNED_ON.items():
        over_rival, over_alone, whole = [], [], task.sites()
        for share in _EARLIER_ENDS:
            sites = {
                name: replace(site, table=site.table.take(slice(int(share * site.table.rows))))
                for name, site in whole.items()
            }
            model = _fit(_early(sites), task.config)
            loss = _loss(sites, [predicted(model, site.table, name) for name, site in sites.items()])
            over_rival.append(loss / min(_loss(sites, each) for each in rival_quantiles(sites).values()))
            over_alone.append(loss / _loss_alone(sites))
        rival, alone = (", ".join(f"{ratio:.2f}" for ratio in each) for each in (over_rival, over_alone))
        yield Result(f"{title}, ended earlier", f"{rival} of the best rival; {alone} of each alone")


def newcomers(bench: Bench) -> Iterator[Result]:
    """In turn, a device has only its last week."""
    for title in ("Wave height", "Buildings' load, 24 h ahead"):
        sites, config, found = TUNED_ON[title].sites(), TUNED_ON[title].config, []
        early = _early(sites)
        for name, site in list(sites.items())[:_NEWCOMERS]:
            week = {name: early[name].take(slice(-WEEK_ROWS, None))}
            known = [each for each in config.features or () if not week[name].column(each).missing.all()]
            own = config.model_copy(update={"features": tuple(known)})
            together, alone = (
                site.loss(predicted(model, site.table, name))
                for model in (_fit(early | week, config), _fit(week, own))
            )
            found.append(together / alone)
        yield sampled(f"{title}: a newcomer with {WEEK_ROWS} rows, over itself alone", found)


def many_horizons(bench: Bench) -> Iterator[Result]:
    for title in (
        "Buildings' load, 24 h ahead",
        "Grid load, 24 h ahead",
        "Rooftop solar, 24 h ahead, weather known",
    ):
        task = TUNED_ON[title]
        sites, found = task.sites(), []
        model = _fit(_early(sites), task.config.model_copy(update={"horizon": "1h..24h"}))
        shared = [np.hsplit(predicted(model, site.table, name), 24) for name, site in sites.items()]
        for hours in _COMPARED_HORIZONS:
            config = task.config.model_copy(update={"horizon": f"{hours}h"})
            single, own = (
                _fit(_early(sites), config),
                {n: replace(s, config=config) for n, s in sites.items()},
            )
            alone = _loss(own, [predicted(single, site.table, name) for name, site in own.items()])
            found.append(f"{hours} h {_loss(own, [each[hours - 1] for each in shared]) / alone:.2f}")
        what = f"{title.split(',')[0]}, `--horizon 1h..24h`, over a fit for one horizon"
        yield Result(what, f"{', '.join(found)}; bytes {model.bytes_sent / single.bytes_sent:.1f}×")


def beside_boosting(bench: Bench) -> Iterator[Result]:
    """scikit-learn's at its defaults, with the device, the features, and the time of day and year."""
    task = TUNED_ON["Beijing PM2.5"]
    sites, blocks = task.sites(), []
    for number, site in enumerate(sites.values()):
        columns = [site.on_grid(name)[site.slots] for name in task.config.features or ()]
        clock = site.slots * site.step
        block = np.column_stack(
            [np.full(len(clock), number), *columns, clock % DAY, clock % YEAR // DAY, site.y]
        )
        blocks.append(block[: site.cut][~np.isnan(site.y[: site.cut])])
    rows, early = np.vstack(blocks), _early(sites)
    options = {"loss": "quantile", "early_stopping": False, "random_state": 0, "categorical_features": [0]}

    def boost() -> None:
        for tau in TAU:
            HistGradientBoostingRegressor(quantile=tau, **options).fit(rows[:, :-1], rows[:, -1])

    contenders = {
        "dsad": lambda: timed(lambda: _fit(early, task.config))[0],
        "boosting": lambda: timed(boost)[0],
    }
    seconds, _ = in_turns(contenders, bench.repeats)
    yield sampled("Beijing's term model, time over boosting's", ratios(*seconds.values()), "×")
