"""A stochastic weather generator, after the AP3C report (chapters 4 and 5).

It extends a station's observed trend, or scales its response to global warming. It is not a
climate model.
"""

from kit.generator._fit import (
    fit,
    rank_remote_stations,
    select_terms,
    station_trends,
    variance_bound,
)
from kit.generator._model import Model, load, regional_rain_trend
from kit.generator._published import STAGES, peel, peel_record
from kit.generator._records import LAST_YEAR, daily_weather, lone_record, one_station
from kit.generator._trends import SCENARIOS, check_scenario, check_warming, scenario_label
from kit.generator._validation import MONTHS, check_model, fidelity, hindcast, three_way_check
from kit.generator._yearly import SlopeChange, slope_change, yearly

__all__ = [
    "Model",
    "SlopeChange",
    "fidelity",
    "fit",
    "hindcast",
    "load",
    "peel",
    "rank_remote_stations",
    "regional_rain_trend",
    "select_terms",
    "slope_change",
    "three_way_check",
    "variance_bound",
    "yearly",
]
