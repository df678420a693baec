"""What the next fit needs of the last model."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from dsad_model.document import Model, TermChoice, Variances
from dsad_model.settings import ModelConfig
from dsad_model.terms.schema import Schema


class WarmFit(NamedTuple):
    tau: float
    intercept: float
    slopes: dict[str, float]  # those that are not zero, by term
    strength: float = 0.0
    variances: Variances | None = None
    loss: float = 0.0

    @property
    def dependence(self) -> float:
        """The least factor by which it raises a variance."""
        return min([self.variances.intercept, *self.variances.ratios.values()]) if self.variances else 1.0


@dataclass(frozen=True)
class EarlierTerms:
    schema: Schema
    choice: TermChoice

    def suit(self, schema: Schema) -> bool:
        """Whether they were chosen for these columns and levels."""

        def unordered(each: Schema) -> Schema:
            each = each.expanded(holidays=())
            return replace(each, levels={name: tuple(sorted(own)) for name, own in each.levels.items()})

        return unordered(self.schema.without_terms()) == unordered(schema)

    def changed_share(self, rows: int, changed: float) -> float:
        """Of the rows since they were chosen. `changed` is that since the last full fit, if it is known."""
        chosen_on = self.choice.rows
        return max(self.choice.changed + changed, abs(rows - chosen_on) / max(rows, chosen_on, 1))


@dataclass(frozen=True)
class WarmStart:
    version: int
    rows: int
    fits: list[WarmFit]  # empty unless the last model answers the same question
    terms: EarlierTerms | None = None
    units: dict[str, str] = field(default_factory=dict)


def warm_start_from(model: Model | None, config: ModelConfig) -> WarmStart | None:
    if model is None:
        return None
    fits, terms, schema = [], None, model.columns
    for fit in model.fits:
        if model.target == config.target and fit.penalty == config.penalty and fit.tau in config.tau:
            slopes = {term: value for term, value in fit.coefficients.items() if value}
            fits.append(WarmFit(fit.tau, fit.intercept, slopes, fit.lambda_, fit.variances, fit.loss or 0.0))
    is_same = model.target == config.target and bool(schema.expansion.gaps) == config.fills_gaps
    if is_same and model.term_choice and model.term_choice.asked == question_of(config):
        terms = EarlierTerms(schema, model.term_choice)
    has_same_terms = bool(terms) if config.is_expanded else model.is_plain
    # The levels share messages, so all start warm or none does. The paper schedule starts from zero.
    if len(fits) < len(config.tau) or not has_same_terms or config.schedule == "paper":
        fits = []
    return WarmStart(model.version, model.rows, fits, terms, model.units)


def question_of(config: ModelConfig) -> list[str]:
    """The settings that the choice of terms depends on, beside the columns."""
    kept = (f"keep {name}" for name in config.keep)
    return [*config.terms, *config.range, *kept, *filter(None, [config.holidays])]


def best_warm_start(starts: list[WarmStart]) -> WarmStart:
    """After a partition the side with more rows has the better model; either may have the later version."""
    best = max(starts, key=lambda start: (bool(start.fits), start.rows, start.version))
    return replace(best, version=max(start.version for start in starts))
