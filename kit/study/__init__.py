"""The whole chain for a network, from station files to a report on 2050."""

from kit.study._charts import StudyCharts
from kit.study._result import Study, load
from kit.study._run import run

__all__ = ["Study", "load", "run"]
