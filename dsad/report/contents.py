"""What is said about a model, as plain sentences and cells that the terminal and the page both show."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from dsad_errors.wording import listing
from dsad_model.document import Fit, HoldoutScore, Model

ABSENT = "-"
INTERCEPT = "(intercept)"
MOST_TERMS_WITH_ZEROS = 40


@dataclass(frozen=True)
class Grid:
    """A table whose first column names its rows, with sentences to go below it."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return ABSENT
    if 10**digits <= abs(value) + 0.5 < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"  # adding zero turns -0 into 0


def percent(share: float | None) -> str:
    return ABSENT if share is None else f"{share:.1%}"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}" if amount == 1 else f"{amount:,} {noun}s"


def subject(model: Model) -> str:
    if model.horizon is None:
        return model.target
    return (
        f"{model.target} "
        f"{count(int(model.horizon), 'reading') if model.horizon.isdecimal() else model.horizon} ahead"
    )


def headline(model: Model) -> str:
    return (
        f"{subject(model)} from {count(model.rows, 'row')} on {count(len(model.devices), 'device')}: "
        f"{count(model.rounds, 'round')}, message depth {model.message_depth:,}, "
        f"{model.bytes_sent / 1000:,.0f} kB sent"
    )


def data_notes(model: Model) -> list[str]:
    """Which columns and rows went into the model, and why the others did not."""
    notes = [f"Features: {listing(model.features)}"]
    notes += [f"Left out: {listing(names)} ({why})" for why, names in _by_reason(model.left_out).items()]
    notes += [
        f"Baseline of {name}: {levels[0]}" for name, levels in model.levels.items() if not model.expansion
    ]
    reasons = listing(f"{why}: {rows:,}" for why, rows in Counter(model.dropped).most_common())
    held_back = sum(score.rows for score in (model.fits[0].holdout or {}).values())
    notes.append(
        f"Rows: {model.rows:,} used, "
        + (f"{held_back:,} held back, " if held_back else "")
        + f"{model.rows_dropped:,} dropped"
        + (f" ({reasons})" if reasons else "")
    )
    return notes


def _by_reason(reasons: dict[str, str]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name, why in reasons.items():
        names.setdefault(why, []).append(name)
    return names


def fit_title(fit: Fit) -> str:
    if fit.penalty == "none":
        return f"tau {fit.tau:g}, no penalty"
    gamma = "" if fit.gamma is None else f" (gamma {fit.gamma:g})"
    chosen = f" (chosen from {len(fit.path)} by BIC)" if fit.path else ""
    return f"tau {fit.tau:g}, {fit.penalty}{gamma}, lambda {number(fit.lambda_)}{chosen}"


def fit_outcome(model: Model, fit: Fit) -> str:
    if model.schedule == "paper":
        state = f"Ran {count(model.rounds, 'round')} of the paper schedule"
    else:
        state = "Converged" if fit.converged else "NOT CONVERGED"
    loss = "" if fit.loss is None else f"; pinball loss {number(fit.loss)}"
    loss += "" if fit.constant_loss is None else f" (a constant has {number(fit.constant_loss)})"
    coverage = "" if fit.coverage is None else f"; {percent(fit.coverage)} of rows at or below the fit"
    return f"{state} (gap {fit.gap:.1e}){loss}{coverage}"


def shown_terms(model: Model, fit: Fit) -> list[str]:
    """The terms worth a row each: all of a few, or else the non-zero ones."""
    terms = model.terms
    return terms if len(terms) <= MOST_TERMS_WITH_ZEROS else [t for t in terms if fit.coefficients[t]]


def coefficients(model: Model, fit: Fit) -> Grid:
    terms = shown_terms(model, fit)
    rows = [[term, number(fit.coefficients[term]), *_uncertainty(fit, term)] for term in terms]
    rows.append([INTERCEPT, number(fit.intercept), number(fit.intercept_standard_error, 2), ""])
    notes = []
    if hidden := len(fit.coefficients) - len(terms):
        notes.append(f"Not shown: {count(hidden, 'coefficient')} of exactly 0.")
    if fit.standard_errors_method:
        notes.append(
            f"Standard errors are from {fit.standard_errors_method}: {fit.effective_rows or 0:,} "
            "effective rows."
        )
    if fit.standard_errors_reason:
        notes.append(f"Standard errors are missing: {fit.standard_errors_reason}")
    return Grid(["term", "coefficient", "std. error", "95% interval"], rows, notes)


def _uncertainty(fit: Fit, term: str) -> tuple[str, str]:
    if not fit.coefficients[term]:
        return "", ""
    interval = fit.intervals.get(term)
    bounds = ABSENT if interval is None else f"{number(interval[0])} to {number(interval[1])}"
    return number(fit.standard_errors.get(term), 2), bounds


def holdout(scores: dict[str, HoldoutScore]) -> Grid:
    rows = [
        [
            device,
            f"{score.rows:,}",
            number(score.loss),
            number(score.local_loss),
            number(score.naive_loss),
            percent(score.coverage),
            percent(score.local_coverage),
        ]
        for device, score in scores.items()
    ]
    wins = [score.loss < score.local_loss for score in scores.values() if score.local_loss is not None]
    verdict = (
        f"On held-back rows the network's model has the lower loss on {sum(wins)} of "
        f"{count(len(wins), 'device')}; 'alone' is a model of that device's rows only, and 'naive' the best "
        "of its usual values, its rhythms and its last reading."
    )
    header = ["device", "held back", "loss", "loss alone", "naive loss", "coverage", "coverage alone"]
    return Grid(header, rows, [verdict] if wins else [])


def band_coverage(model: Model) -> list[str]:
    scores = [score for score in (model.fits[0].holdout or {}).values() if score.band_coverage is not None]
    if not scores:
        return []
    shares = [score.band_coverage or 0.0 for score in scores]
    inside = sum(share * score.rows for share, score in zip(shares, scores, strict=True)) / sum(
        s.rows for s in scores
    )
    return [
        f"The band from tau {model.tau[0]:g} to {model.tau[-1]:g} holds {percent(inside)} of the "
        "held-back rows "
        f"(aim {percent(model.tau[-1] - model.tau[0])}; by device {percent(min(shares))} to "
        f"{percent(max(shares))})."
    ]


def paper_checks(fit: Fit) -> list[Grid]:
    """The conditions of the paper's Theorem 1, and the KKT residuals. The auto schedule has neither."""
    grids = []
    if theorem := fit.theorem:
        rows = [[name, "yes" if holds else "no"] for name, holds in theorem.conditions.items()]
        verdict = (
            f"Theorem 1 {'applies' if theorem.satisfied else 'does not apply'}: "
            f"omega {number(theorem.omega)} (it needs more than {number(theorem.omega_bound)}), "
            f"c {number(theorem.c)}, d {number(theorem.d)}, beta {number(theorem.beta)}."
        )
        grids.append(Grid(["condition of Theorem 1", "met"], rows, [verdict]))
    if fit.kkt:
        grids.append(Grid(["KKT residual", "largest"], [[name, f"{value:.1e}"] for name, value in fit.kkt]))
    return grids
