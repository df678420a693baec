"""What is said about each fit: its objective, coverage and standard errors."""

from dataclasses import dataclass

import numpy as np

from dsad_protocol.collective import Payload
from dsad_protocol.fit.problem import Problem, Solution
from dsad_solver import sandwich
from dsad_solver.arrays import Array
from dsad_solver.rows import pinball

_ON_THE_FIT = 1e-7  # in response scales
_MOST_TIES = 0.05


@dataclass(frozen=True, eq=False)
class Summary:
    problem: Problem
    solution: Solution
    basis: Array  # whitens the non-zero coefficients' columns, and has a row of zeros for every other
    bandwidth: float

    @classmethod
    async def prepare(cls, problem: Problem, solution: Solution) -> "Summary":
        w = solution.w
        lower, upper = await problem.residual_quantiles(w, np.array([0.25, 0.75]))
        spread = min(problem.residual_moments(w)[1], float(upper - lower) / 1.34)
        basis = problem.pooled.basis_of(np.append(w[:-1] != 0, True))
        bandwidth = sandwich.kernel_bandwidth(solution.tau, problem.pooled.rows, max(spread, _ON_THE_FIT))
        return cls(problem, solution, basis, bandwidth)

    def contribution(self) -> Payload:
        rows = self.problem.rows
        residuals = rows.residuals(self.solution.w)
        sums = {
            "loss": rows.total(pinball(residuals, self.solution.tau)),
            "covered": rows.total(residuals <= _ON_THE_FIT),
            "tied": rows.total(np.abs(residuals) <= _ON_THE_FIT),
            "bread": sandwich.bread(rows, residuals, self.bandwidth, self.basis),
        }
        # Without weights the basis makes the meat n·I, and it need not travel.
        return sums if rows.weights is None else sums | {"meat": rows.gram(rows.weights, self.basis)}

    def describe(self, total: Payload, terms: tuple[str, ...]) -> Payload:
        """The fields of the `Fit`, from the network's sum of contributions."""
        problem, solution = self.problem, self.solution
        config, units, rows = problem.device.config, problem.units, problem.pooled.rows
        *slopes, intercept = units.to_user(solution.w).tolist()
        coefficients = dict(zip(terms, slopes, strict=True))
        loss = total["loss"] / rows
        return {
            "tau": solution.tau,
            "penalty": config.penalty,
            "lambda": solution.penalty.shape.strength,
            "gamma": config.concavity,
            "response_scale": units.target_scale if config.standardize else 1.0,
            "intercept": intercept,
            "coefficients": coefficients,
            "objective": (loss + solution.penalty.value(solution.w)) / solution.penalty.gain,
            "loss": loss * units.target_scale,
            "coverage": min(total["covered"] / rows, 1.0),
            "gap": solution.gap,
            "converged": solution.converged,
            "finishing_steps": solution.finishing_steps,
            "history": solution.history,
            **self._uncertainty(total, coefficients),
            **solution.details,
        }

    def _uncertainty(self, total: Payload, coefficients: dict[str, float]) -> Payload:
        units = self.problem.units
        reason = self._why_not(total)
        meat = total.get("meat", self.problem.pooled.rows * np.eye(self.basis.shape[1]))
        root = (
            None if reason else sandwich.covariance_root(self.solution.tau, total["bread"], meat, self.basis)
        )
        if root is None:
            nulls = dict.fromkeys(term for term, value in coefficients.items() if value)
            reason = reason or "too few rows lie near the fit to estimate the residuals' density"
            return {"standard_errors": nulls, "intervals": nulls, "standard_errors_reason": reason}
        slopes = root[:-1] * units.slope_units[:, None]
        intercept = units.target_scale * root[-1] - units.means[units.fitted] @ slopes
        terms = list(coefficients)
        errors = {
            terms[term]: float(np.linalg.norm(row))
            for term, row in zip(units.fitted, slopes, strict=True)
            if coefficients[terms[term]]
        }
        return {
            "standard_errors": errors,
            "intervals": {
                term: [coefficients[term] - sandwich.Z_95 * error, coefficients[term] + sandwich.Z_95 * error]
                for term, error in errors.items()
            },
            "intercept_standard_error": float(np.linalg.norm(intercept)),
        }

    def _why_not(self, total: Payload) -> str | None:
        problem, solution = self.problem, self.solution
        rows, size = problem.pooled.rows, self.basis.shape[1]
        if not solution.converged and problem.device.config.schedule == "auto":
            return "the fit did not converge"
        if rows < 2 * size + 2:
            return f"{rows} rows are too few for {size} coefficients"
        if rows * min(solution.tau, 1 - solution.tau) < 2:
            return f"{rows} rows leave fewer than two beyond the {solution.tau:g} quantile"
        if np.abs(self.basis).max() * problem.precision > 1e-3:
            return "the features with non-zero coefficients are collinear"
        if total["tied"] > 2 * size + _MOST_TIES * rows:
            share = total["tied"] / rows
            return f"{share:.0%} of the rows lie exactly on the fit, so the residuals have no density"
        return None
