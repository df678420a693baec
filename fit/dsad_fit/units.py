"""The working units in which a problem is solved."""

from dataclasses import dataclass

import numpy as np

from dsad_solver.arrays import Array


@dataclass(frozen=True, eq=False)
class Units:
    """The `fitted` terms, centred and scaled, against the target, centred and scaled."""

    means: Array
    scales: Array
    fitted: list[int]
    target_centre: float
    target_scale: float

    @property
    def slope_units(self) -> Array:
        return self.target_scale / self.scales[self.fitted]

    def curvature_from(self, other: "Units", curvature: Array) -> Array:
        """Of the mean loss, given in `other` units of the same terms."""
        ours = self.scales[self.fitted]
        change = np.diag(np.append(other.scales[self.fitted] / ours, 1.0))
        change[:-1, -1] = (other.means - self.means)[self.fitted] / ours
        return np.asarray(change @ curvature @ change.T * (self.target_scale / other.target_scale))

    def to_user(self, w: Array) -> Array:
        user = np.zeros(len(self.means) + 1)
        user[self.fitted] = w[:-1] * self.slope_units + 0.0  # adding zero turns -0.0 into 0.0
        user[-1] = self.target_centre + self.target_scale * w[-1] - user[:-1] @ self.means
        return user

    def to_working(self, user: Array) -> Array:
        intercept = (user[-1] + user[:-1] @ self.means - self.target_centre) / self.target_scale
        return np.append(user[self.fitted] / self.slope_units, intercept)
