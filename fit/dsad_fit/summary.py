"""What is said about each fit: its objective, coverage and standard errors."""

from dataclasses import dataclass
from statistics import fmean

import numpy as np

from dsad_fit.problem import OUTER_QUARTILES, Problem, Solution
from dsad_model.document import Fit, Variances
from dsad_model.terms.factors import effect_of
from dsad_model.terms.schema import Schema
from dsad_protocol.lanes import rounded, standardised
from dsad_readings.times.durations import rough_duration
from dsad_solver import standard_errors
from dsad_solver.arrays import Array, symmetric, upper_triangle
from dsad_solver.rows import ON_THE_FIT, pinball
from dsad_solver.standard_errors import Z_95, BlockSums, dependence_of, interval_factor

_MOST_TIES = 0.05  # of the rows on the fit; with more, the residuals have no density there
_COLLINEAR = 1e-3  # where whitening blows the rounding of the columns up to this, the errors mean nothing
_IQR_PER_DEVIATION = 1.34  # as R's quantreg rounds it


@dataclass(frozen=True)
class FitSums:
    """For one τ. Each number is weighted."""

    loss: float
    constant_loss: float
    covered: float  # rows at or below the fit
    tied: float  # rows on it
    hessian: Array | None  # a triangle; left out if the curvature is kept
    blocks: BlockSums | None = None
    neg_gradient: Array | None = None
    meat: Array | None = None  # a triangle. Without weights the basis makes it n·I, and it need not travel


@dataclass(frozen=True, eq=False)
class Summary:
    """Every device calls `prepare` and `contribution`. The root calls `describe` with the total."""

    problem: Problem
    solution: Solution
    basis: Array  # whitens the non-zero coefficients' columns, and has a row of zeros for every other
    bandwidth: float | None  # of the Hessian's kernel, unless the curvature is kept

    @classmethod
    async def prepare(cls, problem: Problem, solution: Solution) -> "Summary":
        w = solution.w
        basis = problem.pooled.basis_of(np.append(w[:-1] != 0, True))
        if solution.curvature is not None:
            return cls(problem, solution, basis, None)
        lower, upper = await problem.residual_quantiles(w, OUTER_QUARTILES, first=solution.quartiles)
        spread = min(problem.residual_moments(w)[1], float(upper - lower) / _IQR_PER_DEVIATION)
        bandwidth = standard_errors.kernel_bandwidth(
            solution.tau, problem.pooled.rows, max(spread, ON_THE_FIT)
        )
        return cls(problem, solution, basis, bandwidth)

    def contribution(self, with_gradient: bool) -> FitSums:
        problem, solution, rows, tau = self.problem, self.solution, self.problem.rows, self.solution.tau
        residuals, count = rows.residuals(solution.w), problem.pooled.rows
        hessian = gradient = meat = None
        if self.bandwidth is not None:
            whole = standard_errors.hessian(rows, residuals, self.bandwidth, self.basis)
            bits = 27 if self._is_rough else 59  # in this basis, no entry can pass `count / bandwidth`
            hessian = rounded(upper_triangle(whole), count / self.bandwidth * 2.0**-bits, bits)
        if with_gradient:
            gradient = standardised(rows.project(np.where(residuals < -ON_THE_FIT, tau - 1, tau)), count)
        if rows.weights is not None:
            meat = rounded(upper_triangle(rows.gram(rows.weights, self.basis)), count * 2.0**-32, 43)
        return FitSums(
            loss=rows.total(pinball(residuals, tau)),
            constant_loss=rows.total(pinball(rows.y - problem.constants[tau], tau)),
            covered=rows.total(residuals <= ON_THE_FIT),
            tied=rows.total(np.abs(residuals) <= ON_THE_FIT),
            hessian=hessian,
            blocks=None if solution.earlier else problem.block_sums(residuals, tau, self.basis),
            neg_gradient=gradient,
            meat=meat,
        )

    @property
    def _is_rough(self) -> bool:
        """Whether single precision will do for the Hessian."""
        return self.problem.device.is_statistical or self.solution.was_optimal

    def describe(self, total: FitSums, schema: Schema) -> Fit:
        problem, solution = self.problem, self.solution
        config, units, rows = problem.device.config, problem.units, problem.pooled.rows
        loss = total.loss / rows
        fit = Fit(
            tau=solution.tau,
            penalty=config.penalty,
            lambda_=solution.penalty.shape.strength,
            gamma=config.concavity,
            response_scale=units.target_scale if config.standardize else 1.0,
            intercept=float(units.to_user(solution.w)[-1]),
            coefficients=problem.slopes_of(solution.w),
            objective=(loss + solution.penalty.value(solution.w)) / solution.penalty.gain,
            loss=loss * units.target_scale,
            constant_loss=total.constant_loss / rows * units.target_scale,
            coverage=min(total.covered / rows, 1.0),
            gap=solution.gap,
            tolerance=solution.tolerance if problem.device.is_statistical else None,
            converged=solution.converged,
            finishing_steps=solution.finishing_steps,
            history=solution.history,
            importance=self._importance(schema) if schema.expansion.terms else {},
            path=solution.path,
        )
        return fit.model_copy(update=solution.paper | self._uncertainty(fit.coefficients, total))

    def _importance(self, schema: Schema) -> dict[str, float]:
        """The standard deviation of what each feature, or each product of features, adds to the fit."""
        problem, terms = self.problem, list(schema.definitions.values())
        parts: dict[str, Array] = {}
        for place, term in enumerate(problem.units.fitted):
            if slope := self.solution.w[place]:
                name = effect_of(terms[term])
                parts[name] = parts.get(name, 0.0) + slope * problem.pooled.factor[:, place]
        sizes = {name: float(np.linalg.norm(part)) for name, part in parts.items()}
        return {
            name: sizes[name] * problem.units.target_scale
            for name in sorted(sizes, key=lambda name: -sizes[name])
        }

    def _uncertainty(self, slopes: dict[str, float], total: FitSums) -> dict[str, object]:
        """The fields of `Fit` that tell of its standard errors."""
        solution, basis, units, rows = self.solution, self.basis, self.problem.units, self.problem.pooled.rows
        active = [term for term, slope in slopes.items() if slope]
        hessian: np.ndarray | None = total.hessian
        if hessian is None:
            assert solution.curvature is not None
            hessian = upper_triangle(rows * basis.T @ solution.curvature @ basis)
        elif self._is_rough:
            hessian = hessian.astype(np.float32)
        meat = rows * np.eye(basis.shape[1]) if total.meat is None else symmetric(total.meat)
        reason = self._why_not(total)
        root = (
            None if reason else standard_errors.covariance_root(solution.tau, hessian, meat, self.bandwidth)
        )
        if root is None:
            nulls = dict.fromkeys(active)
            reason = reason or "too few rows lie near the fit to estimate the residuals' density"
            return {"standard_errors": nulls, "intervals": nulls, "standard_errors_reason": reason}
        to_user = np.diag(np.append(units.slope_units, units.target_scale))
        to_user[-1, :-1] = -units.means[units.fitted] * units.slope_units
        to_user = to_user[np.append(solution.w[:-1] != 0, True)] @ basis
        variances = self._variances(total, np.linalg.solve(symmetric(hessian), to_user.T).T, active)
        ratios, factor, method = np.ones(1), Z_95, "independent rows"
        if variances:
            usual = fmean([*variances.ratios.values(), variances.intercept])
            ratios = np.array([*(variances.ratios.get(term, usual) for term in active), variances.intercept])
            factor, method = (
                interval_factor(variances.blocks),
                f"blocks of {variances.block_length}, across devices",
            )
        *slope_errors, intercept_error = (np.linalg.norm(to_user @ root, axis=1) * np.sqrt(ratios)).tolist()
        errors = dict(zip(active, slope_errors, strict=True))
        halves = {term: factor * error for term, error in errors.items()}
        return {
            "standard_errors": errors,
            "intervals": {term: (slopes[term] - half, slopes[term] + half) for term, half in halves.items()},
            "intercept_standard_error": intercept_error,
            "standard_errors_method": method,
            "effective_rows": max(round(rows / ratios.mean()), 1),
            "variances": variances,
        }

    def _variances(self, total: FitSums, directions: Array, active: list[str]) -> Variances | None:
        if self.solution.earlier:
            return self.solution.earlier.variances
        dependence = dependence_of(total.blocks, directions) if total.blocks else None
        if dependence is None:
            return None
        *ratios, intercept = dependence.ratios.round(2).tolist()
        length = self.problem.block_length * dependence.joined
        return Variances(
            ratios=dict(zip(active, ratios, strict=True)),
            intercept=intercept,
            blocks=dependence.blocks,
            block_length=rough_duration(length) if self.problem.has_time else f"{length:,.0f} rows",
        )

    def _why_not(self, total: FitSums) -> str | None:
        problem, solution = self.problem, self.solution
        rows, size = problem.pooled.rows, self.basis.shape[1]
        if not (solution.converged or solution.paper):  # the paper schedule never claims to converge
            return "the fit did not converge"
        if rows < 2 * size + 2:
            return f"{rows} rows are too few for {size} coefficients"
        if rows * min(solution.tau, 1 - solution.tau) < 2:
            return f"{rows} rows leave fewer than two beyond the {solution.tau:g} quantile"
        if np.abs(self.basis).max() * problem.precision > _COLLINEAR:
            return "the features with non-zero coefficients are collinear"
        if total.tied > 2 * size + _MOST_TIES * rows:
            share = total.tied / rows
            return f"{share:.0%} of the rows lie exactly on the fit, so the residuals have no density"
        return None
