"""However a table is spelled, it reads as the values that were planted in it."""

import contextlib
import datetime
import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kit
from kit.io import _sheets

CODES = ["03060", "Évian", "B 2", "0042", "St-Étienne (aéro)"]
DATES = {
    "iso": lambda day: [f"{day:%Y-%m-%d}"],
    "stamped": lambda day: [f"{day:%Y-%m-%d}T00:00:00.000Z"],
    "day first": lambda day: [f"{day:%d/%m/%Y}"],
    "dotted": lambda day: [f"{day.day}.{day.month}.{day.year} 06:00"],
    "month first": lambda day: [f"{day.month}/{day.day}/{day.year}"],
    "compact": lambda day: [f"{day:%Y%m%d}"],
    "excel": lambda day: [str((day.date() - datetime.date(1899, 12, 30)).days)],
    "parts": lambda day: [str(day.day), str(day.month), str(day.year)],
}
# The planted values are random, so a lone negative one may look like a code.
pytestmark = pytest.mark.filterwarnings("ignore:The data hold:kit.DataWarning")
GAPS = ["", "LAC", "ABS", "mq", "NA", "#N/A", "-999", "-9999", "NaN", "lac"]


@st.composite
def tables(draw):
    first = draw(st.dates(datetime.date(1910, 1, 1), datetime.date(2100, 1, 1))).replace(day=9)
    days = pd.date_range(first, periods=draw(st.integers(5, 12)), name="time")
    codes = sorted(draw(st.sets(st.sampled_from(CODES), min_size=1, max_size=3)))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    values = rng.integers(-5000, 300_000, (len(days), len(codes))) / 100
    values[1:][rng.random(values[1:].shape) < 0.3] = np.nan
    return pd.DataFrame(values, days, pd.Index(codes, name="station"))


@st.composite
def spellings(draw, table):
    """The bytes of a file that holds the table."""
    separator = draw(st.sampled_from(";,\t|"))
    decimal = "." if separator == "," else draw(st.sampled_from(".,"))
    thousands, gap = draw(st.sampled_from(["", " ", "\xa0"])), draw(st.sampled_from(GAPS))
    kind, case = draw(st.sampled_from(list(DATES))), draw(st.sampled_from([str.upper, str.lower]))

    def number(x):
        return gap if np.isnan(x) else f"{x:_.2f}".replace(".", decimal).replace("_", thousands)

    header = [case(x) for x in (["Jour", "Mois", "Année"] if kind == "parts" else ["Date"])]
    if draw(st.booleans()):
        header += list(table.columns)
        rows = [DATES[kind](day) + [number(x) for x in row] for day, row in table.iterrows()]
    else:
        header = [case("Station"), *header, case("Débit")]
        rows = [[c, *DATES[kind](d), number(x)] for c in table for d, x in table[c].items()]
    cell = draw(st.sampled_from(["{}", " {} ", '"{}"'])).format
    lines = [separator.join(map(cell, row)) for row in [header, *draw(st.permutations(rows))]]
    lines.insert(draw(st.integers(1, len(lines))), draw(st.sampled_from(["", separator * 2])))
    titles = [[], ["Relevés du bassin", ""], [f"Exporté le{separator}2024-01-31"], ["# a, b; c"]]
    above = draw(st.sampled_from([[], [f"sep={separator}"]])) + draw(st.sampled_from(titles))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join([*above, *lines, ""])
    raw = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return gzip.compress(raw) if draw(st.booleans()) else raw


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def assert_same(found, table):
    pd.testing.assert_frame_equal(
        found, table, check_exact=True, check_freq=False, check_index_type=False
    )


@settings(max_examples=100)
@given(table=tables(), data=st.data())
def test_any_spelling_gives_the_planted_values(folder, table, data):
    (folder / "a.csv").write_bytes(data.draw(spellings(table)))
    assert_same(kit.io.read_table(folder / "a.csv").sort_index(axis="columns"), table)


@settings(max_examples=30)
@given(
    values=tables(),
    size=st.sampled_from(range(120, 200, 2)),
    ending=st.sampled_from(["\n", "\r\n"]),
)
def test_the_size_of_the_blocks_changes_nothing(folder, values, size, ending):
    values.to_csv(
        folder / "b.csv",
        sep=";",
        decimal=",",
        na_rep="mq",
        lineterminator=ending,
        encoding="utf-16",
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_sheets, "_BLOCK_BYTES", size)
        assert_same(kit.io.read_table(folder / "b.csv"), values)


@settings(max_examples=80)
@given(table=tables(), data=st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(folder, table, data):
    raw = data.draw(spellings(table))
    start = data.draw(st.integers(0, len(raw)))
    stop = start + data.draw(st.sampled_from([0, 1, 5, 40, len(raw)]))
    noise = data.draw(st.sampled_from([b"", b'"', b"\n", b";;", b"\xff", b"99999999999", b"x"]))
    (folder / "c.csv").write_bytes(raw[:start] + noise + raw[stop:])
    with warnings.catch_warnings(), contextlib.suppress(kit.InputError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", kit.DataWarning)
        assert (kit.io.read_table(folder / "c.csv").dtypes == np.float64).all()


@settings(max_examples=40)
@given(
    table=tables(),
    name=st.sampled_from(["=1+1", "'=A1", "@x", "-2+3", "<b>é</b>", 'a;"b",c', "+33"]),
    scale=st.sampled_from([1, 1 / 3, 1e-9, 0.1]),
    suffix=st.sampled_from([".csv", ".tsv", ".csv.gz", ".xlsx", ".nc"]),
    style=st.sampled_from(["french", "international"]),
)
def test_what_is_written_reads_back_equal(folder, table, name, scale, suffix, style):
    table = table.rename(columns={table.columns[0]: name}) * scale
    kit.io.write_table(table, folder / f"d{suffix}", style=style)
    assert_same(kit.io.read_table(folder / f"d{suffix}"), table)


@settings(max_examples=25)
@given(table=tables(), cut=st.integers(1, 4), data=st.data())
def test_meteo_france_periods_merge_in_any_order(folder, table, cut, data):
    table = table.set_axis(
        pd.Index([f"0100{k}001" for k in range(table.shape[1])], name="station"), axis=1
    )
    files = []
    for part in (table[: cut + 1], table[cut:]):
        rows = [f"{c};N;45.5;3.5;9;{d:%Y%m%d};{x};1" for c in part for d, x in part[c].items()]
        lines = [
            "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;RR;QRR",
            *data.draw(st.permutations(rows)),
        ]
        files.append(folder / f"q{len(files)}.csv")
        files[-1].write_text("\n".join(lines).replace("nan", ""))
    weather = kit.io.read_stations(data.draw(st.permutations(files)))
    assert_same(weather["pr"].to_pandas(), table)
    np.testing.assert_array_equal(weather["pr_quality"], np.where(table.isna(), -1, 1))


@settings(max_examples=20)
@given(tenths=st.lists(st.integers(-500, 3000), min_size=28, max_size=28))
def test_ghcn_and_ecad_tenths_give_the_same_series(folder, tenths):
    days = "".join(f"{x:5d}  E" for x in [*tenths, -9999, -9999, -9999])
    (folder / "e.dly").write_text(f"FR000007150200102PRCP{days}\n")
    rows = [f"  38, 100,200102{d:02d},{x:5d},    0" for d, x in enumerate(tenths, start=1)]
    (folder / "e.txt").write_text("\n".join(["STAID, SOUID,    DATE,   RR, Q_RR", *rows]))
    for name in ("e.dly", "e.txt"):
        assert kit.io.read_table(folder / name).iloc[:, 0].tolist() == [x / 10 for x in tenths]
