"""Conversion of known variables to the kit's units."""

import re

import xarray as xr

from kit.core.errors import InputError
from kit.core.variables import Variable

# Each spelling, squeezed by `_squeeze`, gives (factor, offset) to the kit's unit.
_TEMPERATURE = {
    **dict.fromkeys(("c", "degc", "celsius", "degcelsius"), (1.0, 0.0)),
    **dict.fromkeys(("k", "degk", "kelvin", "degkelvin"), (1.0, -273.15)),
    **dict.fromkeys(("f", "degf", "fahrenheit", "degfahrenheit"), (5 / 9, -160 / 9)),
}
_WATER_DEPTH = {
    **dict.fromkeys(("mm/d", "mmd-1", "mm/j", "kgm-2d-1", "kg/m2/d"), (1.0, 0.0)),
    **dict.fromkeys(("kgm-2s-1", "kg/m2/s", "kg/m2s", "mm/s", "mms-1"), (86400.0, 0.0)),
    **dict.fromkeys(("mm/h", "mmh-1", "mm/hr", "mmhr-1", "mm/hour"), (24.0, 0.0)),
    **dict.fromkeys(("m/s", "ms-1"), (86400e3, 0.0)),
    **dict.fromkeys(("m/d", "md-1"), (1e3, 0.0)),
}
_WATER_TOTAL = {"mm": 1.0, "kgm-2": 1.0, "kg/m2": 1.0, "cm": 10.0, "m": 1e3, "in": 25.4}
_FLOW = {
    **dict.fromkeys(("m3/s", "m3s-1", "cms"), (1.0, 0.0)),
    **dict.fromkeys(("l/s", "ls-1"), (1e-3, 0.0)),
    **dict.fromkeys(("ft3/s", "ft3s-1", "cfs"), (0.3048**3, 0.0)),
}


def _squeeze(units: str) -> str:
    text = units.lower().replace("³", "3").replace("²", "2").replace("°", "deg")
    text = re.sub(r"degrees?", "deg", text)
    return re.sub(r"[\s_.*^]", "", re.sub(r"day|jour", "d", text))


def same_units(first: str, second: str) -> bool:
    """Whether two spellings name the same unit, spaces and exponent signs aside."""
    return _squeeze(first) == _squeeze(second)


def to_kit_units(values: xr.DataArray, variable: Variable) -> xr.DataArray:
    """Convert by the `units` attribute. Values without one are taken to be in the kit's unit.

    A water total per time step stays a total, in mm: on daily data that equals mm/d.
    """
    units = str(values.attrs.get("units", "")).strip() or variable.cf_units
    spelling, attrs = _squeeze(units), variable.attrs
    known = {"°C": _TEMPERATURE, "mm/d": _WATER_DEPTH, "m³/s": _FLOW}[variable.unit]
    if known is _WATER_DEPTH and spelling in _WATER_TOTAL:
        factor, offset = _WATER_TOTAL[spelling], 0.0
        attrs = {"units": "mm", "long_name": variable.long_name}
    elif spelling in known:
        factor, offset = known[spelling]
    else:
        raise InputError(
            f"{variable.name} has units {units!r}, which the kit cannot convert. "
            f"Convert it to {variable.unit} and set its 'units' attribute to {variable.cf_units!r}."
        )
    converted = values.copy(deep=False) if (factor, offset) == (1, 0) else values * factor + offset
    converted.attrs = values.attrs | attrs
    return converted
