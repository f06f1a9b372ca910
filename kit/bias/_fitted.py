"""Everything that a fit leaves behind, and that a saved file holds."""

from collections.abc import Sequence
from typing import NamedTuple

from kit.bias._parameters import DIMENSIONS, Parameters
from kit.bias._physics import Physics
from kit.bias._sites import Pairing


class Settings(NamedTuple):
    """`years` and each variable's `units` are pairs: observed, then modelled."""

    seasons: dict[str, list[int]]
    years: list[str]
    units: dict[str, list[str]]
    daily: bool
    min_days: int


class Fitted(NamedTuple):
    parameters: Parameters
    pairing: Pairing
    physics: Physics
    settings: Settings

    @property
    def has_classes(self) -> bool:
        return self.parameters.has_classes

    def with_variables(self, rows: Sequence[int]) -> "Fitted":
        """The same fit, for some of its variables."""
        physics = self.physics
        if len(rows) == len(physics.variables):
            return self
        arrays = (
            array.take(rows, axis=dims.index("variable")) if "variable" in dims else array
            for array, dims in zip(self.parameters, DIMENSIONS.values(), strict=True)
        )
        names = tuple(physics.variables[row] for row in rows)
        limits = (each.take(rows) for each in (physics.lower, physics.upper, physics.is_amount))
        return self._replace(parameters=Parameters(*arrays), physics=Physics(names, *limits))
