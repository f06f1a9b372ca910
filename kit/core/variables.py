"""The variables the kit knows: their names in any spelling, units and physical bounds."""

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from kit.core.errors import InputError
from kit.core.names import fold


@dataclass(frozen=True)
class Variable:
    name: str
    french: str
    long_name: str
    unit: str
    cf_units: str
    standard_name: str
    # No daily measurement lies outside these. Amounts dip below 0 by rounding, and PET by dew.
    # Only a variable that `can_reverse` may go further below.
    limits: tuple[float, float]
    # Amounts cannot be negative, and are corrected by factors rather than offsets.
    is_amount: bool = False

    @property
    def lower_bound(self) -> float:
        return 0.0 if self.is_amount else -math.inf

    @property
    def can_reverse(self) -> bool:
        """Whether a measurement may be negative, as a flow is under a tide or near a confluence."""
        return self.name == "flow"

    @property
    def is_water_depth(self) -> bool:
        """Whether it adds up over time, and so comes as a rate or as a total."""
        return self.unit == "mm/d"

    @property
    def label(self) -> str:
        """An axis label, such as ``Tx (°C)``."""
        return f"{self.french} ({self.unit})"

    @property
    def attrs(self) -> dict[str, str]:
        """CF attributes of a daily series."""
        attrs = {"units": self.cf_units, "long_name": self.long_name}
        return attrs | {"standard_name": self.standard_name} if self.standard_name else attrs


_AIR = ("°C", "degC", "air_temperature", (-95, 65))
VARIABLES = {
    variable.name: variable
    for variable in (
        Variable("tasmin", "Tn", "minimum temperature", *_AIR),
        Variable("tasmax", "Tx", "maximum temperature", *_AIR),
        Variable("tas", "Tm", "mean temperature", *_AIR),
        Variable(
            "pr", "RR", "precipitation", "mm/d", "mm/d",
            "lwe_precipitation_rate", (-0.05, 2000), True,
        ),
        # CF has a name for a mass of potential evaporation, and none for its depth.
        Variable("pet", "ETP", "potential evapotranspiration", "mm/d", "mm/d", "", (-5, 50), True),
        Variable(
            "flow", "Q", "river flow", "m³/s", "m3 s-1",
            "water_volume_transport_in_river_channel", (-0.01, 500_000), True,
        ),
    )
}  # fmt: skip
# What evaporation formulas read besides. Other methods leave these as they come.
EVERY_VARIABLE = VARIABLES | {
    variable.name: variable
    for variable in (
        Variable("wind", "FF", "wind speed", "m/s", "m s-1", "wind_speed", (-0.01, 75), True),
        Variable("humidity", "U", "relative humidity", "%", "%", "relative_humidity", (0, 110)),
        Variable(
            "sunshine", "INST", "sunshine duration", "h", "h",
            "duration_of_sunshine", (-0.1, 24), True,
        ),
        Variable(
            "radiation", "GLOT", "solar radiation", "MJ/m²/d", "MJ m-2 d-1",
            "surface_downwelling_shortwave_flux_in_air", (-0.1, 50), True,
        ),
    )
}  # fmt: skip

# Two plain names of one variable are a conflict. Any other name gives way to a plain one.
_PLAIN_NAMES = {
    "tasmin": "tasmin tn tmin",
    "tasmax": "tasmax tx tmax",
    "tas": "tas tm tmean tmoy tg tavg",
    "pr": "pr rr rain pluie precip prcp precipitation précipitations",
    "pet": "pet etp et0 eto evspsblpot",
    "flow": "flow q debit débit discharge",
    **{name: name for name in ("wind", "humidity", "sunshine", "radiation")},
}
_OTHER_NAMES = {
    "tasmin": "mintemp tempmin temperaturemin temperatureminimale minimumtemperature tmini t2mmin "
    "temperature2mmin mintemperature airtemperaturemin mn2t tmmn tnk tmpmin mint "
    "tminima tempminima temperaturaminima temperaturamin tempdailymin",
    "tasmax": "maxtemp tempmax temperaturemax temperaturemaximale maximumtemperature tmaxi t2mmax "
    "temperature2mmax maxtemperature airtemperaturemax mx2t tmmx txk tmpmax maxt "
    "tmaxima tempmaxima temperaturamaxima temperaturamax tempdailymax",
    "tas": "temp temperature tmoyenne temperaturemoyenne meantemperature temperaturemean meantemp "
    "tempmean airtemperature t2m temperature2m temperature2mmean tair tmk tmpmn meant tmed "
    "tmedia tempmedia temperatura temperaturamedia tempdailymean",
    "pr": "pluies precipitations rainfall ptot prtot prectot prectotcorr precipitationsum prec ppt "
    "hauteurdeprecipitations tp totalprecipitation precipitationamount rsk dailyrain precipdaily "
    "totalprecipitationsum lluvia lluvias precipitacion precipitaciones precipitaciontotal chuva "
    "chuvas precipitacao precipitacaototal rainfallamount totalprecip",
    "pet": "referenceet etref evapotranspirationpotentielle potentialevapotranspiration pev "
    "potentialevaporation referenceevapotranspiration et0faoevapotranspiration "
    "potentialevaporationsumfaopenmanmonteith evapotranspiracionpotencial "
    "evapotranspiracaopotencial",
    "flow": "flows debits streamflow riverflow riverdischarge dis24 qobs qmj qmnj qjo runoffmean "
    "dischargevol caudal caudales caudalmedio vazao vazoes vazaomedia",
    "wind": "sfcwind windspeed meanwindspeed windspeedmean windmean vent vitesseduvent vitessevent "
    "ff ffm ff2m fg ws wspd u2 ws2m wind2m windspeed2m si10 ws10m wind10m windspeed10m "
    "windspeed10mmean awnd viento velocidaddelviento vento velocidadedovento",
    "humidity": "hurs rh relativehumidity relhum rhum rhmean meanhumidity humiditymean humidite "
    "humiditerelative hr hu um rh2m relativehumidity2m relativehumidity2mmean humedad "
    "humedadrelativa umidade umidaderelativa humidaderelativa",
    "sunshine": "sund sun sunhours sunshinehours sunshineduration insolation ensoleillement inst "
    "dureedinsolation insolacion insolacao",
    "radiation": "rsds rs rg solar solarradiation globalradiation srad rayonnement "
    "rayonnementglobal glot ssi ssrd shortwaveradiationsum radiacionsolar radiacaosolar",
}
_PLAIN = {word: name for name, words in _PLAIN_NAMES.items() for word in words.split()}
_FOLDED = {
    fold(word): name
    for names in (_PLAIN_NAMES, _OTHER_NAMES)
    for name, words in names.items()
    for word in words.split()
}
_STANDARD_NAMES = {
    **{variable.standard_name: name for name, variable in EVERY_VARIABLE.items() if name != "pet"},
    **dict.fromkeys(("precipitation_flux", "precipitation_amount"), "pr"),
    "lwe_thickness_of_precipitation_amount": "pr",
    "water_potential_evaporation_flux": "pet",
    "water_potential_evaporation_amount": "pet",
    "water_potential_evapotranspiration_amount": "pet",
}
# Names that bring their own unit when none is stated: CMIP's, Météo-France's, ERA5's, Open-Meteo's.
_IMPLIED_UNITS = {
    **{"sund": "s", "rsds": "W/m2", "ssrd": "J/m2", "sunshineduration": "s"},
    **{"inst": "min", "glot": "J/cm2", "ssi": "J/cm2"},
}
_WIND_AT_TEN_METRES = re.compile(r"sfcwind|ffm?|fg|awnd|.*10.*")


def find_variable(
    name: object,
    attrs: Mapping[Hashable, Any] | None = None,
    *,
    among: Mapping[str, Variable] = VARIABLES,
) -> Variable | None:
    """The variable that goes by this name, or failing that by these CF attributes.

    >>> find_variable("Temp. max").name, find_variable("Wind", among=EVERY_VARIABLE).name
    ('tasmax', 'wind')
    """
    attrs, text = attrs or {}, str(name).strip()
    if "flag_meanings" in attrs:
        return None
    is_word = re.fullmatch(r"[\w .'°-]+", text)  # "Tx/Tn" and "RR>1" are other things
    found = _FOLDED.get(_stem(text)) if is_word else None
    found = found or _STANDARD_NAMES.get(str(attrs.get("standard_name")), "")
    # CMIP7 calls Tn and Tx "tas". The first method in time is the one within each day.
    method = re.search(r"\btime: *(\w+)", str(attrs.get("cell_methods")))
    is_extreme = found == "tas" and method and method[1] in ("minimum", "maximum")
    return among.get(f"tas{method[1][:3]}" if method and is_extreme else found)


def is_plain_name(name: object) -> bool:
    return str(name).strip().lower() in _PLAIN


def get_variable(name: object) -> Variable:
    """The variable that goes by this name.

    >>> get_variable("Tx").name
    'tasmax'
    """
    variable = name if isinstance(name, Variable) else find_variable(name)
    if variable is None:
        known = ", ".join(f"{v.name} ({v.french})" for v in VARIABLES.values())
        raise InputError(f"The variable {name!r} is not known. Choose from {known}.")
    return variable


def canonical_name(name: object) -> str:
    """The CMIP name of a known variable; any other name unchanged."""
    variable = find_variable(name)
    return variable.name if variable else str(name)


def implied_units(name: object) -> str:
    return _IMPLIED_UNITS.get(_stem(name), "")


def implied_wind_height(name: object) -> float:
    """In metres. Weather services and models give the wind at 10 m, and farm stations at 2."""
    return 10.0 if _WIND_AT_TEN_METRES.fullmatch(_stem(name)) else 2.0


def _stem(name: object) -> str:
    return fold(str(name)).removesuffix("adjust")
