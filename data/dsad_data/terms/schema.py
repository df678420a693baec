"""A model's features, and the terms that they give."""

from dataclasses import dataclass, field

from dsad_data.table.column_builder import Expected


@dataclass(frozen=True)
class Schema:
    """A model's features. A text feature has levels, of which the first is the baseline and has no term."""

    features: tuple[str, ...]
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    units: dict[str, str] = field(
        default_factory=dict
    )  # of the features and the target, where files state them

    def terms_of(self, feature: str) -> tuple[str, ...]:
        if feature not in self.levels:
            return (feature,)
        return tuple(f"{feature}={level}" for level in self.levels[feature][1:])

    @property
    def terms(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return tuple(term for feature in self.features for term in self.terms_of(feature))

    @property
    def kinds(self) -> dict[str, Expected]:
        return {name: "text" if name in self.levels else "number" for name in self.features}
