"""How complete station records are, which to keep, and which values look wrong."""

from kit.quality._flags import Flags, flag
from kit.quality._records import (
    Availability,
    Criteria,
    Data,
    Selection,
    availability,
    by_year,
    select,
    summarise,
)

__all__ = ["Availability", "Flags", "Selection", "availability", "flag", "select"]
