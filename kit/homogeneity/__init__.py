"""Breaks of homogeneity: finding them, correcting them, and keeping the decisions."""

from kit.homogeneity._breaks import Decisions, DecisionsLike, Rows, Score, is_factor, load, score
from kit.homogeneity._comparison import MOST_KNOTS, BrokenLine, Comparison, compare
from kit.homogeneity._homogenise import (
    Homogenised,
    HomogenisedWeather,
    homogenise,
    homogenise_weather,
)
from kit.homogeneity._record import as_record
from kit.homogeneity._review import Review
from kit.homogeneity._search import Cluster, clusters
from kit.homogeneity._waves import variance_categories

__all__ = [
    "BrokenLine",
    "Comparison",
    "Decisions",
    "Homogenised",
    "HomogenisedWeather",
    "Score",
    "compare",
    "homogenise",
    "homogenise_weather",
    "load",
    "score",
    "variance_categories",
]
