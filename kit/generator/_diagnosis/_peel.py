"""Taking a series apart, one organisation at a time (AP3C chapter 4)."""

import numpy as np
import pandas as pd

from kit.core.errors import InputError, listing
from kit.core.parallel import one_blas_thread
from kit.core.variables import get_variable
from kit.core.weather import WeatherLike
from kit.generator._calendar import CENTURY
from kit.generator._fitting._autoregression import fit_equation
from kit.generator._fitting._cycles import fit_cycle, fit_variance, standardised
from kit.generator._fitting._published import remove_long_term
from kit.generator._fitting._records import Record, lone_record
from kit.generator._fitting._terms import CYCLE_PARTS

STAGES = ("observed", "without_trend", "without_seasons", "without_memory", "without_variance")


def peel(weather: WeatherLike, variable: str, *, seed: int = 0) -> pd.DataFrame:
    """What is left of a variable as its trend, seasons, memory and variance are taken off in turn.

    These are the published schemes. Rain is peeled as LRR = log10(RR + 0.01 + U[0, 0.2]), with the
    jitter drawn from `seed`. The last column has no unit, and should look like white noise.

    >>> import kit
    >>> stages = peel(kit.datasets.station("brussels"), "Tx")
    >>> list(stages)
    ['observed', 'without_trend', 'without_seasons', 'without_memory', 'without_variance']
    """
    return peel_record(lone_record(weather), get_variable(variable).name, seed)


@one_blas_thread
def peel_record(record: Record, name: str, seed: int = 0) -> pd.DataFrame:
    if name not in record.series:
        raise InputError(f"{name} cannot be peeled here. Choose from {listing(record.series)}.")
    calendar, days = record.calendar, record.calendar.days
    schemes = {other: record.schemes(other, "published", {}) for other in record.series}
    cycles, inputs = remove_long_term(record, schemes, seed)
    observed, cycle = record.series[name], cycles[name]
    if name == "pr":  # its regression holds its trend and seasons: they are fitted only for show
        observed = inputs[name][name]
        cycle = fit_cycle(days, observed, CYCLE_PARTS)
    _, residuals = fit_equation(name, schemes[name].memory, inputs[name], calendar)
    variance = fit_variance(calendar, residuals, schemes[name].variance)
    noise = standardised(residuals, variance, days)
    line = cycle.values[0] + cycle.values[1] * days / CENTURY
    stages = [observed, observed - line, observed - cycle.at(days), residuals, noise]
    table = pd.DataFrame(np.column_stack(stages), calendar.dates, list(STAGES))
    table.attrs["variable"] = name
    return table
