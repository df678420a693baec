"""Rounds, message depth and bytes. These are counts, the same on every machine."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from benchmarks.measuring import Bench, Result, ratios, sampled
from benchmarks.problems import ACCURACY, Network, generated, paper, real_data, reference
from dsad.experiments.trial import draw_trial
from dsad_model.document import Model
from dsad_readings.table.table import Table

TRIALS = 11
SELECTION_TRIALS = 100
LEVELS = (0.1, 0.5, 0.9)


def _checked_fit(network: Network) -> Model:
    return network.checked(network.fit())


def _paper_trial(trial: int) -> dict[str, Model]:
    network = paper(trial)
    variants = {penalty: network.with_options(penalty=penalty) for penalty in ("lasso", "mcp", "scad")}
    variants |= {str(tau): network.with_options(tau=(tau,)) for tau in LEVELS}
    variants |= {"auto": network.with_options(lambda_="auto"), "levels": network.with_options(tau=LEVELS)}
    return {name: _checked_fit(variant) for name, variant in variants.items()}


def paper_rounds(bench: Bench) -> Iterator[Result]:
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(_paper_trial, range(TRIALS)))
    depth = {name: [trial[name].message_depth for trial in trials] for name in trials[0]}
    for penalty, name in (("lasso", "lasso"), ("mcp", "MCP"), ("scad", "SCAD")):
        yield sampled(f"Paper's experiment, {name}: rounds", (trial[penalty].rounds for trial in trials))
        yield sampled(f"Paper's experiment, {name}: depth", depth[penalty])
    yield sampled("Depth with `--lambda auto`, over a fixed λ's", ratios(depth["auto"], depth["mcp"]), "×")
    slowest = np.max([depth[str(tau)] for tau in LEVELS], axis=0).tolist()
    yield sampled("Depth with three τ, over the slowest one's", ratios(depth["levels"], slowest), "×")


def _finds_support(trial: int) -> bool:
    found = paper(trial, lambda_="auto", standardize=True).fit().fits[0].coefficients
    return [value != 0 for value in found.values()] == (draw_trial(trial).truth[:-1] != 0).tolist()


def selection(bench: Bench) -> Iterator[Result]:
    with ProcessPoolExecutor() as pool:
        found = sum(pool.map(_finds_support, range(SELECTION_TRIALS)))
    yield sampled(f"Trials of {SELECTION_TRIALS} in which the defaults find the true support", [found])


def _cold_and_warm(network: Network) -> tuple[int, int]:
    earlier = {name: table.take(slice(round(table.rows / 1.01))) for name, table in network.tables.items()}
    warm = network.checked(network.fit(warm_start=replace(network, tables=earlier).fit()))
    return network.fit().rounds, warm.rounds


def refit(bench: Bench) -> Iterator[Result]:
    with ProcessPoolExecutor() as pool:
        cold, warm = zip(*pool.map(_cold_and_warm, map(paper, range(TRIALS))), strict=True)
    yield sampled("Paper's experiment, MCP, after 1% new rows: rounds, warm", warm)
    yield sampled("The same from a cold start", cold)
    cold_rounds, warm_rounds = _cold_and_warm(real_data("beijing"))
    yield Result("Beijing after 1% new rows: rounds", f"{warm_rounds} warm, {cold_rounds} cold")


def _ill_conditioned(table: Table) -> Table:
    x0, x1, x2, x3, y = (table.column(name).values for name in table.header)
    columns = {"x0": 1e-9 * x0, "x1": 1e9 * x1, "x2": 1e7 + x2, "x3": x0 + x2 + 1e-5 * x3}
    return Table.from_arrays(table.source, columns | {"y": 3 + 1e-6 * y})


def reference_cases(bench: Bench) -> Iterator[Result]:
    plain = generated(6, 500, 4, lambda_=0.001)
    _checked_fit(replace(plain, tables={name: _ill_conditioned(own) for name, own in plain.tables.items()}))
    yield Result("Collinear columns of sizes 1e-9 to 1e9, by the LP judge", f"gap within {ACCURACY:.0e}")
    for case, given in reference().items():
        model = real_data(case).fit()
        fit = model.fits[0]
        gap = fit.objective * fit.response_scale / given["objective"] - 1
        same_zeros = all(
            (fit.coefficients[name] == 0) == (value == 0) for name, value in given["coefficients"].items()
        )
        steps = f" ({fit.finishing_steps} of them finishing steps)" if fit.finishing_steps else ""
        value = f"gap {gap:.0e}; {model.rounds} rounds{steps}, depth {model.message_depth:,}"
        yield Result(f"`{case}`, {model.rows:,} rows", value + ("" if same_zeros else "; **other zeros**"))
        if case == "beijing":
            share = 100 * model.bytes_sent / (8 * model.rows * (len(model.terms) + 1))
            yield sampled(f"Its {model.bytes_sent:,} bytes, over the rows as float64", [share], "%")
