"""Archives as they are kept, and the files written for other programs. Small files are made up."""

import calendar

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kit

DAYS = pd.date_range("1999", "2000-12-31")
RAIN = pd.Series(np.random.default_rng(0).integers(-300, 300, len(DAYS)).clip(0) / 10, DAYS)
MONTHS = list(calendar.month_abbr)[1:]
FRENCH = "Janv. Févr. Mars Avril Mai Juin Juil. Août Sept. Oct. Nov. Déc."


def cell(year, month, day, absent=""):
    return RAIN[f"{year}-{month}-{day}"] if day <= calendar.monthrange(year, month)[1] else absent


def days_of(year, month, absent=""):
    return [cell(year, month, day, absent) for day in range(1, 32)]


def year_grid(year, months=MONTHS):
    rows = [[day, *(cell(year, month, day) for month in range(1, 13))] for day in range(1, 32)]
    return [["Day", *months], *rows, ["Total", *[1950] * 12]]


def lines(rows):
    return [";".join(map(str, row)) for row in rows]


def assert_is_rain(table):
    assert table.index.equals(DAYS)
    assert_array_equal(table.squeeze(), RAIN)


@pytest.mark.parametrize(
    ("labels", "stamp"),
    [
        ("Year;Month", "%Y;%m"),
        ("Mois;Année", "%b;%Y"),
        ("Year;Lune", "%Y;%m"),
        ("Month", "%Y-%m"),
        ("Date", "%d/%m/%Y"),
        ("Date", "%m/%d/%Y"),
        ("YYYYMM", "%Y%m"),
        ("", "%b %Y"),
    ],
)
@pytest.mark.parametrize(("prefix", "absent"), [("", ""), ("D", -99), ("Day ", 0)])
def test_a_row_a_month_with_the_days_across(text_file, labels, stamp, prefix, absent):
    rows = [[f"{x:{stamp}}", *days_of(x.year, x.month, absent), 9] for x in DAYS[DAYS.day == 1]]
    header = [labels, *(f"{prefix}{day}" for day in range(1, 32)), "Total"]
    assert_is_rain(kit.io.read_table(text_file("Rain at Kano", *lines([header, *rows])), "pr"))


def test_a_sheet_a_year_with_the_months_across(workbook):
    assert_is_rain(
        kit.io.read_table(workbook(**{"2000": year_grid(2000), "An 1999": year_grid(1999)}))
    )


def test_a_file_a_year_and_years_one_under_the_other(text_file):
    grids = {year: lines(year_grid(year, FRENCH.split())) for year in (1999, 2000)}
    files = [text_file(*grid, name=f"kano_{year}.csv") for year, grid in grids.items()]
    assert_is_rain(kit.io.read_table(files, "pr"))
    stacked = text_file("Année 1999", *grids[1999], "", "Année 2000", *grids[2000])
    assert_is_rain(kit.io.read_table(stacked, "pr"))
    with pytest.raises(kit.InputError, match="year is not given"):
        kit.io.read_table(text_file(*grids[1999]), "pr")


def test_grids_under_bare_years_and_a_side_table_without_one(text_file, workbook):
    rows = [[1999], *year_grid(1999), [2000], *year_grid(2000)[1:]]
    assert_is_rain(kit.io.read_table(text_file(*lines(rows)), "pr"))
    assert_is_rain(kit.io.read_table(workbook(Kano=rows, Normals=year_grid(2000)), "pr"))


def test_a_grid_whose_cells_may_have_slipped_is_refused(text_file):
    spaced = [" ".join(map(str, row)) for row in year_grid(1999)]
    with pytest.raises(kit.InputError, match=r"line 30.*blank as NA"):
        kit.io.read_table(text_file(*spaced, name="1999.txt"))
    commas = [",".join(["Year", *MONTHS]), "1999" + ",1,5" * 12]
    with pytest.raises(kit.InputError, match="decimal commas"):
        kit.io.read_table(text_file(*commas))


def test_a_column_of_years_in_merged_cells(text_file):
    rows = [[y if x[0] == 1 else "", *x] for y in (1999, 2000) for x in year_grid(y)[1:]]
    assert_is_rain(kit.io.read_table(text_file(*lines([["Year", "Day", *MONTHS], *rows]))))


@pytest.mark.parametrize("months", [MONTHS, FRENCH.split(), list("JFMAMJJASOND")])
def test_a_row_a_year_with_the_months_across(text_file, months):
    rows = [[1999, *range(12), 66], [2000, *range(12, 24), 210], ["Mean", *range(6, 18), 138]]
    rain = kit.io.read_stations(text_file(*lines([["Year", *months, "An"], *rows])), variable="pr")
    assert rain.indexes["time"].equals(DAYS[DAYS.day == 1])
    assert (rain["pr"].values.ravel().tolist(), rain["pr"].units) == (list(range(24)), "mm")


def test_the_months_of_a_season_or_in_reverse(text_file):
    season = text_file("Season;Nov;Dec;Jan;Feb;Mar", "1999/2000;1;2;3;4;5")
    table = kit.io.read_table(season, "pr").squeeze()
    assert table.to_dict() == dict(zip(DAYS[DAYS.day == 1][10:15], range(1, 6), strict=True))
    backwards = [row[::-1] for year in (1999, 2000) for row in ([year], *year_grid(year))]
    assert_is_rain(kit.io.read_table(text_file(*lines(backwards)), "pr"))


def test_water_years_must_name_both_years(text_file):
    header = ["Year", *MONTHS[9:], *MONTHS[:9]]
    table = kit.io.read_table(text_file(*lines([header, ["1999-00", *range(12)]])))
    assert table.index.equals(pd.date_range("1999-10", periods=12, freq="MS"))
    with pytest.raises(kit.InputError, match="1990-91"):
        kit.io.read_table(text_file(*lines([header, [1999, *range(12)]])))


def test_numbered_stations_are_no_days_or_months(text_file):
    for dates in (DAYS[:40], DAYS[DAYS.day == 1]):
        rows = [["date", *range(1, 32)], *([f"{x:%Y-%m-%d}", *range(5, 36)] for x in dates)]
        assert kit.io.read_table(text_file(*lines(rows))).shape == (len(dates), 31)
    file = text_file(*lines([["year", *range(1, 13)], [1999, *range(12)], [2000, *range(12)]]))
    with pytest.warns(kit.DataWarning, match="read as months"):
        assert kit.io.read_table(file).shape == (24, 1)
    assert kit.io.read_table(file, columns={"1": "Brest"}).shape == (2, 12)


def test_a_value_on_a_day_that_does_not_exist_is_reported(text_file):
    rows = [["Year", "Month", *range(1, 32)], [1999, 4, *days_of(1999, 4, 7.5)]]
    with pytest.warns(kit.DataWarning, match="line 2: a value stands on a day"):
        assert_array_equal(kit.io.read_table(text_file(*lines(rows))).squeeze(), RAIN["1999-04"])


@pytest.mark.parametrize(
    ("header", "elements"),
    [
        ("recordedFrom,describedBy,obsDatetime,obsValue,flag", (2, 3, 5)),
        ("station_id,element_abbrv,date,value,flag", ("TMPMAX", "TMPMIN", "PRECIP")),
    ],
)
def test_climsofts_long_table_with_each_element_at_its_own_hour(text_file, header, elements):
    readings = list(zip(elements, (18, 6, 6), (30, 10, 0), strict=True))
    rows = [
        f"A1,{x},2001-01-0{d} {h:02}:00:00,{v + d},T" for x, h, v in readings for d in (1, 2, 3)
    ]
    table = kit.io.read_table(text_file(header, *rows))
    assert table.index.equals(pd.date_range("2001", periods=3))
    assert table.to_dict("list") == {
        "tasmin": [11, 12, 13],
        "tasmax": [31, 32, 33],
        "pr": [1, 2, 3],
    }


def test_climsofts_grid_of_several_elements(text_file):
    header = ["StationID", "Station_Name", "Code", "Year", "Month", *range(1, 32)]
    rows = [["A1", "Kano", code, 1999, 1, *[10 * code] * 31] for code in (3, 5)]
    weather = kit.io.read_stations(text_file(*lines([header, *rows])))
    assert weather.mean().to_pandas().to_dict() == {"tasmin": 30, "pr": 50}


def test_columns_without_a_header_in_another_order_are_not_taken_for_rclimdex(text_file):
    table = kit.io.read_table(text_file("2001 1 1 0.5 5.0 15.0", "2001 1 2 0.0 6.0 14.0"))
    assert "tasmax" not in table


def test_a_dssat_file_with_blank_columns_marks_and_short_years(text_file):
    file = text_file(
        "*WEATHER DATA : Kano, Nigeria",
        "",
        "@ INSI      LAT     LONG  ELEV   TAV   AMP REFHT WNDHT",
        "  KANO   12.050    8.530   -99  26.0   9.0   2.0   3.0",
        "@DATE  SRAD  TMAX  TMIN  RAIN  DEWP  WIND   PAR",
        "99365  20.1  30.0  12.5   0.0       172.8",
        "! a remark",
        "00001  19.0E 31.0   -99  10.2   5.0  86.4  40.0",
        name="KANO9902.WTH",
    )
    site = kit.io.read_stations(file).sel(station="KANO")
    assert site.indexes["time"].equals(pd.date_range("1999-12-31", periods=2))
    expected = [[20.1, 19], [30, 31], [12.5, np.nan], [0, 10.2], [172.8, 86.4]]
    assert_array_equal([site[x] for x in ("radiation", "tasmax", "tasmin", "pr", "wind")], expected)
    assert (site["lat"], site["lon"], "alt" in site.coords) == (12.05, 8.53, False)
    assert site["wind"].attrs == {"units": "km/d", "height": 3}


def test_the_two_files_of_a_camels_catchment(text_file):
    weather = text_file(
        "  45.00",
        " 350.00",
        "250000000",
        "Year Mnth Day Hr\tDayl(s)\tPRCP(mm/day)\tSRAD(W/m2)\tSWE(mm)\tTmax(C)\tTmin(C)\tVp(Pa)",
        *(
            f"1980 01 0{d} 12\t30000.00\t{d}.50\t200.00\t0.00\t-6.50\t-16.30\t170.00"
            for d in (1, 2, 3)
        ),
        name="01234567_lump_cida_forcing_leap.txt",
    )
    rows = ["01   100.00 A", "02  -999.00 M", "03   200.00 A:e"]
    flows = text_file(*(f"01234567 1980 01 {x}" for x in rows), name="01234567_streamflow_qc.txt")
    site = kit.io.read_stations([weather, flows]).sel(station="01234567")
    assert_allclose(site["flow"], [2.8316847, np.nan, 5.6633693])
    assert site["flow_quality"].values.tolist() == [0, -1, 1]
    assert [site[x][0] for x in ("pr", "tasmax", "tasmin", "radiation")] == [1.5, -6.5, -16.3, 6]
    assert [site[x] for x in ("lat", "alt", "area")] == [45, 350, 250]


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_caravans_flow_is_a_depth_until_its_area_is_known(tmp_path, text_file, suffix):
    columns = {"total_precipitation_sum": 4.0, "temperature_2m_max": 9.0, "streamflow": 2.0}
    columns |= {"potential_evaporation_sum_ERA5_LAND": 7.0}
    columns |= {"potential_evaporation_sum_FAO_PENMAN_MONTEITH": 3.0}
    table, file = pd.DataFrame(columns, DAYS[:3].rename("date")), tmp_path / f"camels_01{suffix}"
    table.to_csv(file) if suffix == ".csv" else table.to_xarray().to_netcdf(file)
    first = kit.io.read_table(file).iloc[0]
    assert first[["pr", "tasmax", "pet", "flow (mm/d)"]].tolist() == [4, 9, 3, 2]
    assert_allclose(kit.io.read_table(file, area=432)["flow"], 10)
    if suffix == ".csv":
        gauges = text_file("gauge_id,gauge_name,gauge_lat,gauge_lon,area", "camels_01,Up,45,3,432")
        assert_allclose(kit.io.read_table([file, gauges], "flow"), 10)


def test_flow_as_a_depth(text_file):
    file = text_file("date,A (mm/day),B (mm/day)", "2001-01-01,1,2", "2001-01-02,3,4")
    flows = kit.io.read_table(file, "flow", area={"A": 86.4, "B": 864})
    assert_allclose(flows, [[1, 20], [3, 40]])
    with pytest.warns(kit.DataWarning, match="area="):
        depths = kit.io.read_table(file, "flow", area={"A": 86.4})
    assert (depths.to_numpy().tolist(), depths.attrs["units"]) == ([[1, 2], [3, 4]], "mm/d")
    assert kit.io.read_table(file, "flow (mm/d)", area={"A": 1, "B": 1}).equals(depths)
    with pytest.raises(kit.InputError, match="dict of km²"):
        kit.io.read_table(file, "flow", area=50)
    monthly = text_file("date,Q (mm)", "2001-01,31", "2001-02,56")
    assert_allclose(kit.io.read_table(monthly, area=86.4)["flow"], [1, 2])


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".nc"])
def test_a_depth_of_runoff_is_written_and_read_back(text_file, tmp_path, suffix):
    rows = ["2001-01-01,1.5", "2001-01-02,2.5"]
    depths = kit.io.read_stations(text_file("date,flow", *rows), units="mm/d")
    kit.io.write_stations(depths, tmp_path / f"saved{suffix}")
    again = kit.io.read_stations(tmp_path / f"saved{suffix}")["flow (mm/d)"]
    assert (again.values.ravel().tolist(), again.attrs["units"]) == ([1.5, 2.5], "mm/d")


def test_hubeaus_daily_rows_are_taken_from_among_the_monthly(text_file):
    rows = ["01;9000;QmM", "01;1000;QmnJ", "02;2000;QmnJ"]
    header = "code_station;date_obs_elab;resultat_obs_elab;grandeur_hydro_elab"
    with pytest.warns(kit.DataWarning, match="Only QmnJ"):
        flows = kit.io.read_table(text_file(header, *(f"Z1;2020-01-{row}" for row in rows)))
    assert flows["Z1"].tolist() == [1, 2]


@pytest.fixture
def site():
    season = 5 * np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365).round(1)
    return pd.DataFrame({"tasmin": season, "tasmax": season + 9, "pr": RAIN}, DAYS)


def test_rclimdex_is_written_without_a_header_and_with_every_day(site, tmp_path):
    (file,) = kit.io.write_rclimdex(site.drop(DAYS[1]), tmp_path / "site.txt")
    rows = np.loadtxt(file)
    assert rows[1].tolist() == [1999, 1, 2, -99.9, -99.9, -99.9]
    assert_allclose(rows[2:, 3:], site[["pr", "tasmax", "tasmin"]][2:])
    assert_allclose(kit.io.read_table(file)[2:], site[2:])


def test_dssat_is_written_in_its_fixed_columns(site, tmp_path):
    (file,) = kit.io.write_dssat(site, tmp_path / "RIOJ9902.WTH", lat=-22.9, lon=-43.2)
    text = file.read_text().splitlines()
    assert text[0].startswith("$WEATHER")
    assert "estimated from temperatures" in text[1]
    assert text[4].startswith("  RIOJ  -22.900  -43.200   -99   4.5  ")
    days = pd.read_fwf(file, widths=[7, 6, 6, 6, 6], skiprows=5, index_col=0)
    assert_allclose(days[["TMIN", "TMAX", "RAIN"]], site)
    # FAO-56, example 10: Ra is 25.1 MJ/m²/d at Rio de Janeiro on 15 May.
    assert days.loc[1999135, "SRAD"] == pytest.approx(0.16 * 3 * 25.1, abs=0.1)
    assert_allclose(kit.io.read_table(file)[list(site)], site)
    with pytest.raises(kit.InputError, match=r"gap.*1999-01-02"):
        kit.io.write_dssat(site.drop(DAYS[1]), file, lat=-22.9)


@pytest.mark.parametrize(
    ("write", "options", "last"),
    [(kit.io.write_rclimdex, {}, "b.txt"), (kit.io.write_dssat, {"lat": 45}, "00029902.WTH")],
)
def test_each_member_of_a_lazy_ensemble_gets_a_file(site, tmp_path, write, options, last):
    shifts = xr.DataArray([0, 1], {"member": ["a", "b"]})
    ensemble = (site.rename_axis("time").to_xarray() + shifts).chunk(member=1)
    files = write(ensemble, tmp_path / "members", **options)
    assert [file.name for file in files][1:] == [last]
    assert_allclose(kit.io.read_table(files[1])[list(site)], site + 1)


@pytest.mark.parametrize("name", ["stations.csv.gz", "zambia.csv.gz", "rivers.csv.gz"])
def test_long_tables_of_other_climates(reference, name):
    weather = kit.io.read_stations(reference / "world" / name)
    rows = pd.read_csv(reference / "world" / name, parse_dates=["date"])
    assert set(weather) == set(rows) - {"station", "date", "lat", "lon"}
    for variable, values in weather.items():
        expected = rows.pivot(index="date", columns="station", values=variable).asfreq("D")
        assert_array_equal(values, expected[weather["station"].values])


def test_samarus_events_and_sydneys_rclimdex(reference):
    file = reference / "world" / "samaru_events.csv"
    table, expected = kit.io.read_table(file), pd.read_csv(file, index_col="year")
    assert table.to_dict() == expected.to_dict()
    file = reference / "world" / "sydney_rclimdex.txt"
    table, rows = kit.io.read_table(file), np.loadtxt(file)
    assert_array_equal(np.c_[table.index.year, table.index.month, table.index.day], rows[:, :3])
    assert_array_equal(table[["pr", "tasmax", "tasmin"]], np.where(rows < -99, np.nan, rows)[:, 3:])


def test_zambias_rain_by_month(reference):
    file = reference / "world" / "zambia_rainfall_by_month.xlsx"
    rows = pd.read_excel(file, engine="openpyxl").melt(
        ["StationID", "Year", "Month"], range(1, 32), "Day"
    )
    rows["date"] = pd.to_datetime(rows[["Year", "Month", "Day"]].astype(int), errors="coerce")
    expected = rows.dropna(subset="date").pivot(index="date", columns="StationID", values="value")
    table = kit.io.read_table(file, "pr")
    assert table.index.equals(expected.asfreq("D").index)
    assert_array_equal(table[expected.columns], expected.asfreq("D"))


def test_garouas_sheet_a_year(reference):
    file = reference / "world" / "garoua_sheet_per_year.xlsx"
    sheets = pd.read_excel(file, sheet_name=None, index_col=0, nrows=31, engine="openpyxl")
    grids = {int(title[:4]): grid.replace("TR", 0) for title, grid in sheets.items()}
    days = pd.date_range("1999", "2013-12-31")
    with pytest.warns(kit.DataWarning, match="2006.*line 32"):  # rain on the 31st of a short month
        table = kit.io.read_table(file, "pr")
    assert table.index.equals(days)
    assert_array_equal(table.squeeze(), [grids[x.year].iat[x.day - 1, x.month - 1] for x in days])


def test_dssat_s_radiation_keeps_its_units_when_no_other_column_has_any(site, tmp_path):
    (file,) = kit.io.write_dssat(site, tmp_path / "RIOJ9902.WTH", lat=-22.9)
    assert kit.io.read_stations(file)["radiation"].attrs == {"units": "MJ/m2/d"}


@pytest.mark.parametrize("form", ["{:.1f}", "{:.1E}"])
def test_days_and_elements_that_a_spreadsheet_has_formatted_as_numbers(text_file, form):
    header = ["StationID", "Station_Name", "Code", "Year", "Month"]
    header += [form.format(day) for day in range(1, 32)]
    row = ["A1", "Kano", form.format(5), 1999, 1, *days_of(1999, 1)]
    rain = kit.io.read_stations(text_file(*lines([header, row])))["pr"]
    assert_array_equal(rain[:, 0], RAIN["1999-01"])
