"""What the weather means for farms: agroclimatic indicators and soil water (AP3C, 6 and 7)."""

from kit.agro._blocks import Days, DegreeDays, DrySequence, Huglin, Window, lined_up
from kit.agro._catalogue import GROUPS, Indicator, catalogue, indicator
from kit.agro._change import (
    Change,
    change,
    change_of,
    change_table,
    far_from_the_record,
    name_in,
    sentence_of,
)
from kit.agro._farming_year import (
    DATE_UNITS,
    Years,
    day_name,
    hemisphere_of,
    month_and_day,
    six_months_on,
)
from kit.agro._indicators import OF_THE_ENSEMBLE, Codes, by_name, indicators
from kit.agro._rainy_season import SEASON_COORDS, usual_seasons
from kit.agro._running import RunningTotal, SpellAge, WaterStore, Within
from kit.agro._soil import SOIL_NEEDS, KcByDegreeDays, check_kc, recharge_months, water_balance
from kit.agro._statistics import (
    BANDS,
    STATISTICS,
    bands_of,
    by_year,
    cases_of,
    statistics,
    statistics_of,
)
from kit.agro._yearly import (
    Count,
    CountDekads,
    DateReached,
    FirstDate,
    LastDate,
    Maximum,
    Mean,
    Minimum,
    QuantileDate,
    Ratio,
    Sum,
)

__all__ = [
    "Count",
    "CountDekads",
    "DateReached",
    "Days",
    "DegreeDays",
    "DrySequence",
    "FirstDate",
    "Huglin",
    "Indicator",
    "KcByDegreeDays",
    "LastDate",
    "Maximum",
    "Mean",
    "Minimum",
    "QuantileDate",
    "Ratio",
    "RunningTotal",
    "SpellAge",
    "Sum",
    "WaterStore",
    "Window",
    "Within",
    "catalogue",
    "change",
    "indicator",
    "indicators",
    "statistics",
    "water_balance",
]
