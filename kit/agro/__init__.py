"""What the weather means for farms: agroclimatic indicators and soil water (AP3C, 6 and 7)."""

from kit.agro._blocks._daily import Days, DegreeDays, DrySequence, Huglin
from kit.agro._blocks._dates import DateReached, FirstDate, LastDate, QuantileDate, Window
from kit.agro._blocks._totals import Count, CountDekads, Ratio, Sum
from kit.agro._catalogue import Indicator, catalogue, indicator
from kit.agro._crop import KcByDegreeDays, check_kc
from kit.agro._farming_year import (
    DATE_UNITS,
    Years,
    day_name,
    hemisphere_of,
    month_and_day,
    six_months_on,
)
from kit.agro._indicators import indicators
from kit.agro._soil import SOIL_NEEDS, water_balance
from kit.agro._streaming import on_threads
from kit.agro._summary._change import change, change_of, far_from_the_record
from kit.agro._summary._sentences import Change, name_in, sentence_of
from kit.agro._summary._statistics import (
    BANDS,
    STATISTICS,
    bands_of,
    cases_of,
    statistics,
    statistics_of,
    with_members,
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
    "QuantileDate",
    "Ratio",
    "Sum",
    "Window",
    "catalogue",
    "change",
    "indicator",
    "indicators",
    "statistics",
    "water_balance",
]
