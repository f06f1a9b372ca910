"""The variables the kit knows: names, French names, units and physical bounds."""

import math
from dataclasses import dataclass

from kit.core.errors import InputError


@dataclass(frozen=True)
class Variable:
    name: str
    french: str
    long_name: str
    unit: str
    cf_units: str
    standard_name: str
    # Amounts cannot be negative, and are corrected by factors rather than offsets.
    is_amount: bool = False

    @property
    def lower_bound(self) -> float:
        return 0.0 if self.is_amount else -math.inf

    @property
    def label(self) -> str:
        """An axis label, such as ``Tx (°C)``."""
        return f"{self.french} ({self.unit})"

    @property
    def attrs(self) -> dict[str, str]:
        """CF attributes of a daily series."""
        return {
            "units": self.cf_units,
            "long_name": self.long_name,
            "standard_name": self.standard_name,
        }


_AIR = ("°C", "degC", "air_temperature")
VARIABLES = {
    variable.name: variable
    for variable in (
        Variable("tasmin", "Tn", "minimum temperature", *_AIR),
        Variable("tasmax", "Tx", "maximum temperature", *_AIR),
        Variable("tas", "Tm", "mean temperature", *_AIR),
        Variable("pr", "RR", "precipitation", "mm/d", "mm/d", "lwe_precipitation_rate", True),
        Variable(
            "pet", "ETP", "potential evapotranspiration", "mm/d", "mm/d",
            "water_potential_evaporation_flux", True,
        ),
        Variable(
            "flow", "Q", "river flow", "m³/s", "m3 s-1",
            "water_volume_transport_in_river_channel", True,
        ),
    )
}  # fmt: skip

_ALIASES = {
    **{name: name for name in VARIABLES},
    **{variable.french.lower(): name for name, variable in VARIABLES.items()},
    **dict.fromkeys(("tmin",), "tasmin"),
    **dict.fromkeys(("tmax",), "tasmax"),
    **dict.fromkeys(("tmean", "tmoy", "tg", "tavg"), "tas"),
    **dict.fromkeys(("rain", "pluie", "precip", "prcp", "precipitation", "précipitations"), "pr"),
    **dict.fromkeys(("et0", "eto", "evspsblpot"), "pet"),
    **dict.fromkeys(("debit", "débit", "discharge"), "flow"),
}


def find_variable(name: object) -> Variable | None:
    """The variable that goes by this name, in any letter case, or None."""
    return VARIABLES.get(_ALIASES.get(str(name).strip().lower(), ""))


def get_variable(name: object) -> Variable:
    """The variable that goes by this name.

    >>> get_variable("Tx").name
    'tasmax'
    """
    variable = find_variable(name)
    if variable is None:
        known = ", ".join(f"{v.name} ({v.french})" for v in VARIABLES.values())
        raise InputError(f"The variable {name!r} is not known. Choose from {known}.")
    return variable


def canonical_name(name: object) -> str:
    """The CMIP name of a known variable; any other name unchanged."""
    variable = find_variable(name)
    return variable.name if variable else str(name)
