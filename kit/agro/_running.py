"""Daily blocks that remember or look ahead: running totals, spells and a store of water."""

from dataclasses import dataclass

import numpy as np

from kit.agro._blocks import Chunk, Computed, Daily, Event, as_daily
from kit.agro._kernels import every_day, running_total, water_store
from kit.core.errors import check_number


@dataclass(frozen=True)
class RunningTotal(Computed):
    """The total of a daily variable over the last `days` days, the day itself included."""

    variable: str | Daily
    days: int

    @property
    def _total_units(self) -> str:
        return as_daily(self.variable)._total_units

    _units = _total_units

    def _values(self, chunk: Chunk) -> np.ndarray:
        return running_total(chunk.blank(), chunk.daily(as_daily(self.variable)), self.days)

    def __str__(self) -> str:
        return f"the {self.days}-day total of {self.variable}"


@dataclass(frozen=True)
class SpellAge(Computed):
    """The number of days in a row on which an event has occurred, the day itself included.

    It is 0 on a day without the event. A spell is counted from its true start, even if that is
    before a window opens. It is NaN if it reaches back to a gap or to the start of the record.
    """

    event: Event

    _units = _total_units = "days"

    def _values(self, chunk: Chunk) -> np.ndarray:
        return every_day(chunk.blank(), *self.event._arrays(chunk), self.event._recipe, True)

    def __str__(self) -> str:
        return f"the run of days {self.event}"


@dataclass(frozen=True)
class Within(Computed, Event):
    """The days that an event follows within `days` days. The day itself plays no part."""

    event: Event
    days: int

    def _values(self, chunk: Chunk) -> np.ndarray:
        counts = running_total(chunk.blank(), chunk.daily(self.event), self.days)
        ahead = np.full_like(counts, np.nan)
        ahead[: -self.days] = np.minimum(counts[self.days :], 1)
        return ahead

    def __str__(self) -> str:
        return f"followed within {self.days} days by a day {self.event}"


@dataclass(frozen=True)
class WaterStore(Computed):
    """The water left in a store of `capacity` mm that rain fills and that loses `loss` mm a day.

    Each day adds the rain less the loss, and the result is held between 0 and the capacity.
    `loss` may name a variable, such as "pet". At the start of the record and after a gap, it is
    NaN until an empty store and a full one would hold the same water.
    """

    capacity: float = 100
    loss: float | str | Daily = 5

    _inputs = ("pr",)
    _units = _total_units = "mm"

    def __post_init__(self) -> None:
        super().__post_init__()
        loss = self.loss
        is_daily = isinstance(loss, str | Daily)
        loss = as_daily(loss) if is_daily else check_number("loss", loss, above=0)  # type: ignore[arg-type]
        object.__setattr__(self, "loss", loss)

    def _values(self, chunk: Chunk) -> np.ndarray:
        loss = chunk.daily(self.loss) if isinstance(self.loss, Daily) else self.loss
        return water_store(chunk.blank(), chunk.weather["pr"] - loss, self.capacity)

    def __str__(self) -> str:
        loss = self.loss if isinstance(self.loss, Daily) else f"{self.loss:g} mm"
        return f"a store of {self.capacity:g} mm (less {loss} a day)"
