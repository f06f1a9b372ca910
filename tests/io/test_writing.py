from pathlib import Path

import dask.array
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.core.origin import observed_only, with_origin
from kit.io import _write

SAMPLE = Path(__file__).parents[1] / "samples" / "dataset_v1.nc"
DAYS = pd.date_range("1899-12-30", periods=3, name="time")  # before Excel's first date


def network():
    dims, rain = ("time", "station"), np.array([[0.1, np.nan], [1 / 3, 2], [np.nan, np.nan]])
    codes = np.where(np.isnan(rain), -1, 9).astype(np.int8)
    return xr.Dataset(
        {
            "pr": (dims, rain),
            "pr_quality": (dims, codes),
            "tasmax": (dims, -rain),
            "wind": (dims, rain),
        },
        {
            "time": DAYS,
            "station": ["Z9", "007"],
            "name": ("station", ["=HYPERLINK(1)", "<b>Sète</b>"]),
        }
        | {"lat": ("station", [45.125, -3.5]), "alt": ("station", [np.nan, 12])},
    )


def ensemble(calls):
    def block(values):
        calls.append(values.shape)
        return values

    values = np.arange(30, dtype=np.float32).reshape(3, 10) / 4
    values[1, 0] = np.nan
    lazy = dask.array.from_array(values, (3, 3)).map_blocks(block, meta=values[:0])
    return values, xr.DataArray(lazy, {"time": DAYS}, ("time", "member"), "tasmax")


@pytest.mark.parametrize("style", ["french", "international"])
@pytest.mark.parametrize("suffix", [".csv", ".tsv.gz", ".xlsx", ".nc"])
def test_a_network_reads_back_equal(tmp_path, suffix, style):
    weather = network()
    kit.io.write_stations(weather, tmp_path / f"a{suffix}", style=style)
    xr.testing.assert_equal(kit.io.read_stations(tmp_path / f"a{suffix}"), weather)
    xr.testing.assert_identical(weather, network())


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".nc"])
def test_years_hours_and_one_site_read_back_equal(tmp_path, suffix):
    years = pd.DataFrame({"A": [1.234, 2.345]}, pd.Index([1969, 1970]))
    hours = years.set_axis(pd.date_range("2001-01-01 23:00", periods=2, freq="h"))
    site = pd.DataFrame({"tasmin": [1.0, 2, 3], "pr": [0.0, 1, 2]}, DAYS)
    for table, write in [
        (years, kit.io.write_table),
        (hours, kit.io.write_table),
        (site, kit.io.write_stations),
    ]:
        write(table, tmp_path / f"a{suffix}", style="french")
        assert kit.io.read_table(tmp_path / f"a{suffix}").to_dict() == table.to_dict()


def test_french_csv_is_what_a_french_spreadsheet_expects(tmp_path):
    frame = pd.DataFrame({"=a": ["-x", 2.5], "é": [-1.5, np.nan]}, pd.Index(["@b", "c"], name="n"))
    kit.io.write_csv(frame, tmp_path / "a.csv", style="french")
    assert (tmp_path / "a.csv").read_bytes().decode() == "\ufeffn;'=a;é\n'@b;'-x;-1,5\nc;2,5;\n"


def test_a_workbook_keeps_text_as_text_and_mends_sheet_names(tmp_path):
    frame = pd.DataFrame({"=1+1": ["=A1", "#N/A", None], "x": np.float32([0.1, np.inf, np.nan])})
    kit.io.write_workbook({"a/b": frame, "A_B": frame, "z" * 40: frame}, tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["a_b", "A_B (2)", "z" * 31]
    cells = [(cell.value, cell.data_type) for cell in book["a_b"]["A"][:3]]
    assert cells == [("=1+1", "s"), ("=A1", "s"), ("#N/A", "s")]
    assert book["a_b"]["B2"].value == 0.1


def test_members_are_computed_once_and_laid_out_as_in_ap3c(tmp_path, monkeypatch):
    monkeypatch.setattr(_write, "_BLOCK_VALUES", 12)
    calls = []
    values, members = ensemble(calls)
    kit.io.write_members(members, tmp_path / "a.txt")
    lines = (tmp_path / "a.txt").read_text().splitlines()
    assert lines[0].startswith('"DateJ","0","1"')
    assert lines[2].startswith("18991231,NA,2.75,3.00")
    assert len(calls) == 4
    np.testing.assert_array_equal(kit.io.read_table(tmp_path / "a.txt"), values)
    kit.io.write_members(members, tmp_path / "b.txt", comment="Simulated,\nfrom an example")
    noted = (tmp_path / "b.txt").read_text().splitlines()
    assert noted == ["# Simulated,", "# from an example", *lines]
    np.testing.assert_array_equal(kit.io.read_table(tmp_path / "b.txt"), values)


@pytest.mark.parametrize("compress", [False, True])
def test_lazy_data_go_to_netcdf_with_any_attributes(tmp_path, compress):
    values, members = ensemble([])
    members.attrs = {"simulated": True, "seed": None, "settings": {"a": 1}}
    members.encoding = {"dtype": "int8", "scale_factor": 1.0}
    kit.io.write_netcdf(members, tmp_path / "a.nc", compress=compress)
    found = kit.io.read_grid(tmp_path / "a.nc")["tasmax"]
    np.testing.assert_array_equal(found, values)
    assert (found.attrs["simulated"], found.attrs["settings"]) == (1, "{'a': 1}")


@pytest.mark.parametrize("write", [kit.io.write_netcdf, kit.io.write_members])
def test_a_failure_leaves_the_earlier_file_alone(tmp_path, write):
    def fail(block):
        raise ZeroDivisionError

    values, members = ensemble([])
    (tmp_path / "a").write_text("earlier")
    with pytest.raises(ZeroDivisionError):
        write(members.copy(data=members.data.map_blocks(fail, meta=values[:0])), tmp_path / "a")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_the_saved_sample_opens_and_a_later_version_is_refused(tmp_path):
    xr.testing.assert_equal(kit.io.read_stations(SAMPLE), network())
    xr.load_dataset(SAMPLE).assign_attrs(format_version=99).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(kit.InputError, match="Upgrade"):
        kit.io.read_stations(tmp_path / "a.nc")


def test_what_cannot_be_written(tmp_path):
    with pytest.raises(kit.InputError, match=r"End the name in \.csv"):
        kit.io.write_table(network()["pr"], tmp_path / "a.xls")
    with pytest.raises(kit.InputError, match="write_netcdf"):
        kit.io.write_stations(network().expand_dims(member=2), tmp_path / "a.csv")
    with pytest.raises(kit.InputError, match="Pick one variable"):
        kit.io.write_members(network(), tmp_path / "a.txt")
    with pytest.raises(kit.InputError, match="more than an Excel sheet holds"):
        kit.io.write_workbook({"a": pd.DataFrame(np.zeros((1_048_576, 1)))}, tmp_path / "a.xlsx")
    assert list(tmp_path.iterdir()) == []
    with pytest.warns(kit.DataWarning, match="-999"):
        kit.io.write_table(network()["pr"].fillna(-999), tmp_path / "a.csv")


@pytest.mark.parametrize("days", [100, 20_000])
@pytest.mark.parametrize("lost", [8, 4096])
def test_a_damaged_netcdf_file_is_refused_by_name(tmp_path, days, lost):
    time, path = pd.date_range("1950", periods=days), tmp_path / "damaged.nc"
    values = np.random.default_rng(0).normal(12, 3, days)
    kit.io.write_netcdf(xr.Dataset({"tasmax": ("time", values)}, {"time": time}), path)
    whole = path.read_bytes()
    at = whole.index(values[5000].tobytes()) if days > 5000 else len(whole) - lost
    path.write_bytes(whole[:at] + bytes(lost) + whole[at + lost :])
    for read in (kit.io.read_grid, kit.io.read_stations, kit.io.load_netcdf):
        with pytest.raises(kit.InputError, match=r"damaged\.nc"):
            read(path)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".nc"])
@pytest.mark.parametrize("write", [kit.io.write_table, kit.io.write_stations])
def test_filled_values_are_still_told_from_observations(tmp_path, write, suffix):
    flows = pd.DataFrame(
        {"up": [3.0, 5, 4, 8, 9, 6, 7], "down": [6, 10, 8, np.nan, 18, 12, 14]},
        pd.date_range("2001", periods=7),
    )
    data = xr.DataArray(flows, dims=("time", "station"), name="flow")
    marked, path = with_origin(data.fillna(16), data.isnull()), tmp_path / f"a{suffix}"
    write(marked if write is kit.io.write_table else marked.to_dataset(), path)
    for found in (kit.io.read_table(path), kit.io.read_stations(path, variable="flow")["flow"]):
        np.testing.assert_array_equal(found, flows.fillna(16))
        np.testing.assert_array_equal(observed_only(found), flows)
    litres = kit.io.read_table(path, "flow", units="l/s", start="2001-01-03")
    np.testing.assert_allclose(observed_only(litres), flows[2:] / 1000)


def test_filled_values_of_a_sample_are_marked_too(tmp_path):
    sample = with_origin(pd.DataFrame({"A": [1.0, 2], "B": [3.0, 4]}), [[0, 0], [0, 1]])
    kit.io.write_table(sample, tmp_path / "a.csv")
    found = observed_only(kit.io.read_table(tmp_path / "a.csv"))
    np.testing.assert_array_equal(found, [[1, 3], [2, np.nan]])


def test_rows_and_columns_with_two_levels_of_labels(tmp_path):
    rows = pd.MultiIndex.from_tuples([("A", 1)], names=["site", None])
    frame = pd.DataFrame({("site", ""): [2], ("Q", "max"): [3]}, rows)
    kit.io.write_csv(frame, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "site,,site,Q max\nA,1,2,3\n"
