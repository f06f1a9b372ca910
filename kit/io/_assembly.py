"""Values gathered from tables, and laid out as one (time, station) Dataset."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import Period
from kit.core.errors import InputError, listing, warn
from kit.core.origin import with_flags_as_coordinates
from kit.core.plausibility import has_downward_sign, suspected_code
from kit.core.units import Conversion
from kit.core.variables import VARIABLES
from kit.core.wording import Message
from kit.io._dates import (
    DateReader,
    distinct,
    in_winter_time,
    on_360_days,
    time_index,
    warn_of_utc_days,
)
from kit.io._files import NoSuchStation
from kit.io._labels import CODES, DEPTHS, GRID_PET, ORIGIN, UNNAMED, described_by, station_key
from kit.io._options import Options
from kit.io._places import Places, chosen_points, place_coordinates, without_unlikely_areas

_MOST_VALUES = 500_000_000  # dates × stations × variables
_DAY = 86_400
_ONE_DAY = np.timedelta64(1, "D")
_LONELY_DAYS = 30 * 365
_SURE_HIGH_CODES = (999.9, 9999, 9999.9, 99999, 32767)
NO_CONVERSION = Conversion()
_KINDS_OF = {GRID_PET: "pet"} | dict.fromkeys(DEPTHS, "flow")


@dataclass
class Piece:
    """A block of one variable. `times` and `lines` go by row, and the other arrays by cell."""

    file: str
    variable: str
    times: np.ndarray
    lines: np.ndarray
    stations: np.ndarray
    values: np.ndarray
    codes: dict[str, np.ndarray] = field(default_factory=dict)  # of "quality" and "status"
    conversion: Conversion = NO_CONVERSION  # the one that `values` went through
    is_rate: bool = False  # whether the file's units say that a depth of water is per day or second

    def rows(self, which: np.ndarray) -> "Piece":
        arrays = {key: x[which] for key, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **arrays, codes={kind: x[which] for kind, x in self.codes.items()})

    def cells(self, among: np.ndarray | bool = True) -> pd.DataFrame:
        """A row for each value."""
        rows, columns = np.nonzero(among & ~np.isnan(self.values))
        where = {"file": self.file, "line": self.lines[rows], "time": self.times[rows]}
        what = {"station": self.stations[rows, columns], "value": self.values[rows, columns]}
        return pd.DataFrame(where | what)


@dataclass
class Records:
    """What the files of one call hold. Only the rows inside `period` are kept."""

    options: Options
    period: Period
    days_360: bool = False
    pieces: list[Piece] = field(default_factory=list)
    dates: list[DateReader] = field(default_factory=list)
    numbers: dict[str, int] = field(default_factory=dict)
    places: Places = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)  # each with its first file
    variable_attrs: dict[str, dict[str, Any]] = field(default_factory=dict)
    sources: list[str] = field(default_factory=list)
    attrs: dict[str, str] = field(default_factory=dict)  # the model and the scenario
    labels: list[str] = field(default_factory=list)  # all that columns= may name
    has_unnamed_site: bool = False
    long_tables: int = 0  # one that goes back and forth between its stations counts as several
    size: int = 0

    def number(self, code: str) -> int:
        """The station's number, or -1 if it is left out."""
        if code not in self.numbers:
            asked = self.options.stations
            is_wanted = asked is None or station_key(code) in map(station_key, asked)
            self.numbers[code] = len(self.numbers) if is_wanted else -1
        return self.numbers[code]

    def skip_distant(self, codes: Sequence[str]) -> None:
        """Leave out at once the new stations that near= cannot choose, to save memory."""
        rivals = [code for code, number in self.numbers.items() if number >= 0]
        placed = [x for x in (*rivals, *codes) if self.places.get(x, {}).keys() >= {"lat", "lon"}]
        if placed:
            places = place_coordinates(placed, self.places, ("lat", "lon"))
            kept = [0, *chosen_points(places["lat"][1], places["lon"][1], self.options)]
            self.numbers |= dict.fromkeys(set(placed) - {placed[at] for at in kept} - {*rivals}, -1)

    def describe(self, code: str, place: Mapping[str, str]) -> None:
        self.places.setdefault(code, {}).update({key: x for key, x in place.items() if x})

    def wants(self, name: str) -> bool:
        wanted = self.options.variable
        bare = described_by(name).removesuffix(ORIGIN)
        return wanted is None or wanted.lower() in (bare.lower(), _KINDS_OF.get(bare))

    def add(self, piece: Piece) -> None:
        self.variables.setdefault(piece.variable, piece.file)
        if self.wants(piece.variable) and not np.isnan(piece.values).all():
            self.pieces.append(piece)
            self.size += piece.values.size
            _check_values(self.size, f"What {piece.file} holds so far")

    def note_run(self, file: str, run: Mapping[str, str]) -> None:
        """A model's past joins only one of its futures."""
        for key, value in run.items():
            known = self.attrs.setdefault(key, value)
            if known == "historical":
                self.attrs[key] = value
            elif value not in (known, "historical"):
                raise InputError(
                    f"{file} is of the {key} {value}, and an earlier file of {known}. Read them "
                    "with kit.io.read_runs, which keeps runs apart."
                )


def assemble(records: Records) -> xr.Dataset:
    """The Dataset. `records` is emptied on the way, to keep memory low."""
    codes, clock, options = _station_codes(records), _settle_clock(records), records.options
    times, step = _time_axis(records, len(codes))
    names, index = _variable_names(records), time_index(times)
    if is_annual := records.dates[0].annual:
        index = pd.Index(times.astype("M8[Y]").astype(np.int64) + 1970, name="year")
    dims = str(index.name), "station"
    coords = {dims[0]: index, "station": np.array(codes, dtype=str)}
    weather = xr.Dataset({}, coords | place_coordinates(codes, records.places), records.attrs)
    for name in names:
        pieces = [piece for piece in records.pieces if piece.variable == name]
        records.pieces = [piece for piece in records.pieces if piece.variable != name]
        values, marks = _laid_out(pieces, times, step, codes, records)
        if (code := likely_gap_code(name, values)) is not None:
            holder = next(piece for piece in pieces if (piece.values == code).any())
            warn_of_gap_code(name, holder.conversion.undo(code))
        if name.endswith(CODES):  # a workbook's sheet of codes
            values = np.nan_to_num(values, nan=-1).astype(np.int8)
        known = VARIABLES.get("pet" if name == GRID_PET else name)
        attrs = known.attrs if known else records.variable_attrs.get(name, {})
        is_amount = known and known.is_water_depth and not any(piece.is_rate for piece in pieces)
        if is_amount and (is_annual or _holds_totals(times, step)):
            attrs = {"units": "mm", "long_name": attrs["long_name"]}
        weather[name] = dims, values, attrs
        for kind, table in marks.items():
            weather[f"{name}_{kind}"] = dims, table, records.variable_attrs[f"{name}_{kind}"]
    if clock and options.daily:
        weather.attrs["clock"] = clock  # for `to_days`
    if records.sources:
        weather.attrs["source"] = "; ".join(dict.fromkeys(records.sources))
    weather = _one_spelling_each(_one_pet(weather), options.stations)
    if options.near and weather.coords.keys() >= {"lat", "lon"}:
        weather = _measured_near(weather, options)
    weather = with_flags_as_coordinates(without_unlikely_areas(weather))
    warn_of_wrong_units(weather)
    return on_360_days(weather) if records.days_360 else weather


def _settle_clock(records: Records) -> str | None:
    """With timezone=, whether hours are by a "local" clock, or one "changing" with the seasons.

    The stamps of the second are put in winter time, where no hour repeats or lacks.
    """
    zone = records.options.timezone
    if zone is None or not records.pieces:
        return None
    local = {not x.has_zone: x.file for x in records.dates if not _are_days(x.times)}
    if len(local) > 1:
        raise InputError(f"{local[True]} has local hours, and {local[False]} UTC. Read them apart.")
    if True not in local:
        return None
    moved = [in_winter_time(piece.times, _repeats(piece), zone) for piece in records.pieces]
    every = distinct(np.concatenate(moved))
    before = _steps(distinct(np.concatenate([piece.times for piece in records.pieces])))
    usual = _commonest(before) if len(before) else 0
    # A logger that keeps winter time has the hour that spring skips, and none twice in autumn.
    if np.isnat(every).any() or (_steps(every) == usual).sum() <= (before == usual).sum():
        return "local"
    pieces = [replace(x, times=times) for x, times in zip(records.pieces, moved, strict=True)]
    records.pieces = [piece.rows(records.period.contains(piece.times)) for piece in pieces]
    for dates in records.dates:
        dates.times = every
    return "changing"


def _repeats(piece: Piece) -> np.ndarray:
    """Whether each row is the later of two with the same stamp and station."""
    rows = pd.DataFrame({"time": piece.times, "station": piece.stations[:, 0]})
    is_forward = np.sign(_steps(piece.times)).sum() >= 0
    return rows.duplicated(keep="first" if is_forward else "last").to_numpy()


def _steps(times: np.ndarray) -> np.ndarray:
    return np.diff(times).astype(np.int64)


def _are_days(times: np.ndarray) -> bool:
    return bool(_steps(times.astype("M8[D]")).all())


def _are_read_once_a_day(pieces: list[Piece]) -> bool:
    """Whether no station has a variable at two times of a day, at whatever hour each is read."""
    seen: dict[str, pd.DataFrame] = {}
    for piece in pieces:
        new = piece.cells()[["time", "station"]].assign(day=lambda x: x["time"].dt.floor("D"))
        seen[piece.variable] = pd.concat([seen.get(piece.variable), new]).drop_duplicates()
        if seen[piece.variable].duplicated(["day", "station"]).any():
            return False
    return any(np.ptp(x["day"].to_numpy()) > _ONE_DAY for x in seen.values())


def _measured_near(weather: xr.Dataset, options: Options) -> xr.Dataset:
    """Without the variables of stations that were the nearest only until a nearer one came."""
    kept = chosen_points(weather["lat"].values, weather["lon"].values, options)
    empty = [name for name in weather if weather[described_by(str(name))][:, kept].isnull().all()]
    return weather.drop_vars(empty) if len(empty) < len(weather) else weather


def _check_values(count: int, what: str) -> None:
    if count > _MOST_VALUES:
        raise InputError(
            f"{what} is beyond the limit of {_MOST_VALUES:,} values. Look for a mistyped date, or "
            "read a part with start=, end=, stations= or near=."
        )


def _station_codes(records: Records) -> list[str]:
    """In the file's order, if one table lists the stations one after the other."""
    held = set(map(station_key, records.numbers))
    if absent := [x for x in records.options.stations or () if station_key(x) not in held]:
        others = listing(records.numbers)
        raise NoSuchStation(f"stations= names {listing(absent)}, but the data have {others}.")
    codes = [code for code, number in records.numbers.items() if number >= 0]
    return sorted(codes) if records.long_tables > 1 else codes


def _variable_names(records: Records) -> list[str]:
    """The variables asked for that hold values, the kit's own first."""
    filled = {piece.variable for piece in records.pieces}
    wanted = [name for name in records.variables if records.wants(name)]
    if not wanted:
        held = listing("pet" if name == GRID_PET else name for name in records.variables)
        raise InputError(
            f"variable={records.options.variable!r} is not in "
            f"{listing(dates.file for dates in records.dates)}, which holds {held}. "
            "Pick one, or name a column with columns=."
        )
    if not filled:
        warn(Message("io.only_gaps", files=[dates.file for dates in records.dates]))
    names = [name for name in wanted if name in filled] or wanted
    own = [x for known in VARIABLES for x in names if _KINDS_OF.get(x, x) == known]
    return list(dict.fromkeys(own + names))


def _time_axis(records: Records, stations: int) -> tuple[np.ndarray, int]:
    """Every date from the first to the last, and the step in seconds, or 0 if it varies."""
    files = records.dates
    kinds = {_kind(dates): dates.file for dates in files if len(dates.times) > 2 or dates.annual}
    is_finer = not all(_are_days(dates.times) for dates in files)
    if is_finer and _are_read_once_a_day(records.pieces):
        kinds = {"daily": files[0].file}  # Tn in the morning and Tx in the evening
    if len(kinds) > 1 or len({dates.annual for dates in files}) > 1:
        found = ", ".join(f"{file} is {kind}" for kind, file in kinds.items())
        raise InputError(f"The files have different time steps: {found}. Read them separately.")
    times = distinct(np.concatenate([dates.times for dates in files]))
    span = f"{times[0].astype('M8[D]')} to {times[-1].astype('M8[D]')}"
    if not len(times := times[records.period.contains(times)]):
        raise InputError(f"No date lies between start= and end=. The data run from {span}.")
    if "daily" in kinds:  # a day's value is often stamped at noon, or at the hour of the reading
        for dates in files if records.options.timezone is None else ():
            warn_of_utc_days(dates.times, dates.file, in_utc=dates.in_utc)
        times = distinct(times.astype("M8[D]")).astype("M8[s]")
    step = 0
    if files[0].annual or (len(times) > 1 and _are_month_starts(times)):
        times = _every(times, "YS" if (times == times.astype("M8[Y]")).all() else "MS")
    elif _are_month_starts(times + _ONE_DAY) and (np.diff(times) <= 31 * _ONE_DAY).any():
        times = _every(times, "ME")
    else:
        step = _regular_step(times)
    length = int((times[-1] - times[0]).astype(np.int64)) // step + 1 if step else len(times)
    variables = len({piece.variable for piece in records.pieces}) or 1
    shape = f"{length:,} dates ({span}) × {stations:,} stations × {variables} variables"
    _check_values(length * stations * variables, shape)
    if not step:
        return times, 0
    for stray, neighbour in (times[:2], times[:-3:-1]):
        if abs(stray - neighbour) > _LONELY_DAYS * _ONE_DAY:
            warn(Message("io.stray_date", date=stray.item()))
    return times[0] + np.arange(length) * np.timedelta64(step, "s"), step


def _every(times: np.ndarray, step: str) -> np.ndarray:
    return pd.date_range(times[0], times[-1], freq=step, unit="s").to_numpy()


def _holds_totals(times: np.ndarray, step: int) -> bool:
    """Whether rain is a total over a step other than a day."""
    steps = np.diff(times) / _ONE_DAY
    is_monthly = len(steps) > 0 and 28 <= steps.min() <= np.median(steps) <= 31
    return bool(is_monthly or step not in (0, _DAY) or (times.view(np.int64) % _DAY).any())


def _are_month_starts(times: np.ndarray) -> bool:
    # The first few settle it for most files, at no cost.
    return all((part == part.astype("datetime64[M]")).all() for part in (times[:2], times))


def _kind(dates: DateReader) -> str:
    if dates.annual:
        return "annual"
    steps = _steps(dates.times)
    if steps.min() >= 28 * _DAY:
        return "monthly"
    if _are_days(dates.times):
        return "daily"
    usual = _commonest(steps)
    if usual >= _DAY or (steps % usual).any():
        return "irregular"
    return f"in steps of {usual / 60:g} min"


def _regular_step(times: np.ndarray) -> int:
    if not len(steps := _steps(times)):
        return 0
    shortest = int(steps.min())
    is_usual = shortest == _DAY or (shortest < 28 * _DAY and shortest == _commonest(steps))
    is_chance = shortest > _DAY and (steps == shortest).sum() < 3
    return shortest if is_usual and not is_chance and not (steps % shortest).any() else 0


def _commonest(steps: np.ndarray) -> int:
    values, counts = np.unique(steps, return_counts=True)
    return int(values[counts.argmax()])


def _laid_out(
    pieces: list[Piece], times: np.ndarray, step: int, codes: list[str], records: Records
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """One variable's values and quality codes, by date and station."""
    column_of = np.zeros(len(records.numbers), np.int64)
    column_of[[records.numbers[code] for code in codes]] = np.arange(len(codes))

    def cells_of(stamps: np.ndarray, stations: np.ndarray) -> np.ndarray:
        if step:
            return (stamps - times[0]).view(np.int64) // step * len(codes) + column_of[stations]
        return (np.searchsorted(times, stamps, "right") - 1) * len(codes) + column_of[stations]

    table, duplicates = np.full((len(times), len(codes)), np.nan), records.options.duplicates
    marks: dict[str, np.ndarray] = defaultdict(lambda: np.full(table.shape, -1, np.int8))
    order = slice(None, None, -1 if duplicates == "first" else 1)  # the last write stays
    for piece in pieces[order]:
        present = ~np.isnan(piece.values)
        cells = cells_of(piece.times[:, None], piece.stations)[present][order]
        values, before = piece.values[present][order], table.take(cells)
        table.put(cells, values)
        clashes = cells[(table.take(cells) != values) | ((before != values) & ~np.isnan(before))]
        if duplicates == "error" and len(clashes):
            masks = (cells_of(x.times[:, None], x.stations) == clashes[0] for x in pieces)
            rivals = pd.concat(map(Piece.cells, pieces, masks))
            row, column = divmod(clashes[0], len(codes))
            when = str(times[row]).removesuffix("T00:00:00")[: 4 if records.dates[0].annual else 19]
            problem = _conflict(rivals, times[np.unique(clashes // len(codes))], times)
            raise InputError(f"For station {codes[column]} on {when}, {problem}")
        for kind, own in piece.codes.items():
            marks[kind].put(cells, own[present][order])
    return table, marks


def _conflict(rivals: pd.DataFrame, repeated: np.ndarray, times: np.ndarray) -> str:
    """Choosing one value is advised only where the other is unlikely to be a measurement too."""
    stamps, pair = pd.DatetimeIndex(repeated), rivals.drop_duplicates("value")[:2].itertuples()
    at_night = stamps.hour.isin([23, 0, 1, 2, 3]) & stamps.month.isin([2, 3, 4, 9, 10, 11])
    remedy = 'Correct one, or choose with duplicates="first" or duplicates="last".'
    if at_night.all() and not _are_days(times):
        remedy = 'If summer time ends then, name the zone, as in timezone="Europe/Paris".'
    elif len(repeated) > max(3, len(times) / 10):
        remedy = (
            "Many dates repeat. If a column tells stations, variables or hours apart, name it, as "
            'in columns={"Lieu": "station"}. Read two versions of one record separately.'
        )
    both = " but ".join(f"{x.file}, line {x.line} gives {x.value:.10g}" for x in pair)
    return f"{both}. {remedy}"


def _one_pet(weather: xr.Dataset) -> xr.Dataset:
    """Météo-France's station PET where it is nearly as long as the grid's. Never a splice."""
    if GRID_PET not in weather:
        return weather
    rows = weather[GRID_PET].dims[:1]
    count = weather.get("pet", weather[GRID_PET] * np.nan).count(rows)
    own = (count > 0) & (count >= 0.9 * weather[GRID_PET].count(rows))
    names = {GRID_PET + end: "pet" + end for end in ("", "_quality") if GRID_PET + end in weather}
    for grid, name in names.items():
        weather[grid] = weather[grid].where(~own, weather.get(name, weather[grid]))
    measured = ", ".join(weather.indexes["station"][own.to_numpy()]) or "no station"
    weather[GRID_PET].attrs["comment"] = f"ETPMON at {measured}; ETPGRILLE elsewhere"
    return weather.drop_vars(names.values(), errors="ignore").rename_vars(names)


def warn_of_wrong_units(weather: xr.Dataset) -> None:
    for name in ("tasmin", "tasmax", "tas"):
        if name in weather and weather[name].chunks is None and weather[name].ndim:
            values, highest = weather[name].to_numpy(), VARIABLES[name].limits[1]
            sample = values[:: len(values) // 500 + 1]
            sample = sample[~np.isnan(sample)]
            if sample.size and (sample > highest).mean() > 0.25:
                warn(Message("io.not_celsius", variables=[name], name=name, highest=highest))


def likely_gap_code(name: str, values: np.ndarray) -> float | None:
    """An extreme that is probably a code for a gap, though not surely enough to remove it."""
    if name not in (*VARIABLES, UNNAMED) or (name == "pet" and has_downward_sign(values)):
        return None
    code = suspected_code(values, VARIABLES.get(name))
    highest = float(np.fmax.reduce(values, None, initial=0))
    return highest if code is None and round(highest, 2) in _SURE_HIGH_CODES else code


def warn_of_gap_code(name: str, as_written: float) -> None:
    variables = [name] if name in VARIABLES else []
    warn(Message("io.gap_code", variables=variables, name=name, code=f"{as_written:.12g}"))


def _one_spelling_each(weather: xr.Dataset, asked: Collection[str] | None) -> xr.Dataset:
    """Join "Brest" and "BREST.", unless their values or places show that they are two."""
    spellings = defaultdict(list)
    for code in weather["station"].to_numpy().tolist():
        spellings[station_key(code)].append(code)
    for codes in (codes for codes in spellings.values() if len(codes) > 1):
        twins = weather.sel(station=codes)
        numbers = (x.to_numpy() for x in twins.variables.values() if x.dtype.kind == "f")
        if any((np.fmax.reduce(x, axis=-1) > np.fmin.reduce(x, axis=-1)).any() for x in numbers):
            warn(Message("io.twins_apart", stations=codes))
            weather = weather.drop_sel(station=[x for x in codes if asked and x not in asked])
            continue
        warn(Message("io.twins_joined", stations=codes))
        for key, values in weather.variables.items():
            if "station" in values.dims and values.dtype.kind in "fi":
                at = weather.indexes["station"].get_loc(codes[0])
                values.data[..., at] = np.fmax.reduce(twins[key].to_numpy(), axis=-1)
        weather = weather.drop_sel(station=codes[1:])
    return weather
