from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.homogeneity import homogenise, homogenise_weather, load, score
from tests.homogeneity.networks import plant, shifted, simulated

SAMPLE = Path(__file__).parents[1] / "samples" / "break_decisions_v1.csv"
TX = simulated()
A, B, C, D = TX.columns[:4]


def test_version_1_keeps_its_meaning():
    assert len(load(SAMPLE).reviewed) == 4
    change = homogenise(TX, "Tx", SAMPLE).values - TX
    assert change.loc["1981-07-09", A] == pytest.approx(0.8 + 0.25)  # day 190
    assert change.loc[["1986-04-17", "1994-09-04", "1994-09-05"], A].tolist() == pytest.approx(
        [0, 0, -0.5]
    )
    january = TX.loc["1990-01", B]
    assert change.loc["1990-01", B].to_numpy() == pytest.approx(
        0.1 * (january - january.mean()).to_numpy()
    )
    rain = simulated("pr")
    totals = homogenise(rain, "pr", SAMPLE).values[:"1990-03-13"].sum() / rain[:"1990-03-13"].sum()
    assert totals[[A, B]].tolist() == pytest.approx([1, 1.125])


@pytest.mark.parametrize("method", ["joint", "waves"])
@pytest.mark.parametrize("variable", ["tasmax", "pr"])
def test_saved_results_replay_exactly(tmp_path, variable, method):
    table, path = plant(simulated(variable), variable, 1)[0], tmp_path / "breaks.csv"
    early = table.index < "1990-07-01"
    wave = early * (1 + np.cos(2 * np.pi * table.index.day_of_year.to_numpy() / 365.25))
    means = table[C].groupby(table.index.to_period("M")).transform("mean")
    if variable == "pr":
        table[A] *= np.exp(0.5 * wave)
    else:
        table[A] += 2 * wave
        table[C] += 0.25 * early * (table[C] - means)
    table = table.rename(columns={A: "=1+1", B: 'Pré, "haut"', C: "#3", D: "NA"})
    result = homogenise(table, variable, method=method, reference_period="longest")
    assert result.breaks["amplitude"].any() == (method == "joint")
    assert ("variance" in set(result.breaks["kind"])) == (variable == "tasmax")
    result.save(path)
    assert not any(cell.startswith("=") for cell in pd.read_csv(path)["station"].dropna())
    pd.testing.assert_frame_equal(load(path).breaks, result.breaks)
    for breaks in (result.breaks, path):
        assert homogenise(table, variable, breaks).values.equals(result.values)


def test_a_french_spreadsheet_and_pandas_may_rewrite_the_file(tmp_path):
    expected, path = homogenise(TX, "Tx", SAMPLE).values, tmp_path / "resaved.csv"
    table = pd.read_csv(SAMPLE, parse_dates=["date", "date_low", "date_high"])  # drops the zeros
    table.to_csv(
        path, sep=";", decimal=",", date_format="%d/%m/%Y", index=False, encoding="utf-8-sig"
    )
    assert homogenise(TX, "Tx", path).values.equals(expected)
    assert homogenise(TX, "Tx", table).values.equals(expected)


def test_the_answer_key_restores_the_training_network():
    training = kit.datasets.training_network(stations=4)
    for name in ("tasmax", "pr"):
        restored = homogenise(training.weather[name], name, training.breaks).values
        assert np.nanmax(abs(restored - training.truth[name].to_pandas())) < 0.02


@pytest.mark.parametrize("method", ["joint", "waves"])
def test_decided_stations_are_replayed_and_the_rest_searched(method):
    table = shifted(shifted(TX, A, "1990-01-01", 1.0), D, "1985-01-01", 1.0)
    decisions = pd.DataFrame(
        {"station": [A, B], "date": ["1990-01-01", None], "correction": [0.95, None]}
    )
    result = homogenise(table, "Tx", method=method, decisions=decisions)
    assert result.summary["status"][:3].tolist() == ["decided", "decided", "checked"]
    assert result.breaks["station"].tolist() == [A, D]
    assert result.breaks["correction"].tolist() == [0.95, pytest.approx(1, abs=0.12)]
    clean = pd.DataFrame({"station": [D], "date": [None]})
    with pytest.warns(kit.DataWarning, match=f"{D} still has a break"):
        assert homogenise(table, "Tx", decisions=clean).values[D].equals(table[D])


def test_weather_takes_several_files_unless_they_overlap():
    weather = xr.Dataset({"tasmax": xr.DataArray(TX, dims=("time", "station"))})
    more = pd.DataFrame({"variable": ["Tx"], "station": [D], "date": [None]})
    with pytest.warns(kit.DataWarning, match="still has a break"):  # the sample's are made up
        status = homogenise_weather(weather, decisions=[SAMPLE, more]).summary["status"]["tasmax"]
    assert status[[A, C, D]].tolist() == ["decided"] * 3
    with pytest.raises(kit.InputError, match="Several of the decisions"):
        homogenise_weather(weather, decisions=[SAMPLE, SAMPLE])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("found,1", "found,3", "format version 3"),
        ("1994-09-05", "1994-19-05", "line 4"),
        ("-0.5,after", "much,after", "line 4: correction is 'much'"),
        ("-0.5,after", "-0,5,after", "line 4: more cells"),
        ("1994-09-05", "1986-04-17", "line 4: this break is there twice"),
        ("1994-09-05", "", "line 4: a correction needs a date"),
        ("-0.5,after", ",after", "has no correction"),
        ("1.125", "-1.125", "line 2: .* above 0"),
        ("14,mean", "14,variance", "dry days"),
        ("tasmax,00003", "tasmax,00099", "00099, which the table does not have"),
        ("variable,", "parameter,", "not a break decisions file"),
    ],
)
def test_a_damaged_file_is_explained(tmp_path, old, new, message):
    path = tmp_path / "damaged.csv"
    path.write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(kit.InputError, match=message):
        homogenise(TX, "Tx", path)


def test_a_file_cut_inside_any_row_is_refused(tmp_path):
    path, text = tmp_path / "cut.csv", SAMPLE.read_text()
    inside = [at for at in range(1, len(text), 3) if "\n" not in text[at - 1 : at + 1]]
    for at in inside:
        path.write_text(text[:at])
        with pytest.raises(kit.InputError, match=r"cut\.csv"):
            load(path)
    for whole in (text.rstrip(), text + "tasmax,00004,1990-01-01,mean,0.5\n"):
        path.write_text(whole)
        assert len(load(path).reviewed) == 4 + ("00004" in whole)


def test_breaks_of_another_variable_are_not_applied_in_silence():
    with pytest.warns(kit.DataWarning, match="not tasmin"):
        assert homogenise(TX, "Tn", SAMPLE).values.equals(TX)


def test_each_true_break_is_found_at_most_once():
    key = pd.DataFrame({"station": [A, B], "date": [1990, 1990], "correction": 1.0})
    dates = ["1989-10-01", "1990-01-11", "1992-01-01"]
    claims = pd.DataFrame(
        {"station": [A, A, B], "date": dates, "correction": -0.9, "side": "after"}
    )
    marks = score(claims, key, "Tx")
    assert (marks.found, marks.missed, marks.false_alarms) == (1, 1, 2)
    assert marks.summary.loc[0, ["days_off", "correction"]].tolist() == [10, 0.9]


def test_a_note_on_a_break_survives_saving(tmp_path):
    path = tmp_path / "breaks.csv"
    path.write_text(SAMPLE.read_text().replace("0.89,,1", "0.89,new screen,1"))
    load(path).save(path)
    assert load(path).breaks["note"].tolist() == ["", "new screen", "", ""]
