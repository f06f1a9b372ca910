import json
import string
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kit
from kit.core import wording
from kit.core.errors import warn
from kit.core.wording import Message

FILES = sorted((Path(wording.__file__).parent / "messages").glob("*.toml"))


def fields_of(text):
    return {name for _, name, _, _ in string.Formatter().parse(text) if name}


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_french_needs_no_field_that_english_lacks(file):
    for key, texts in tomllib.loads(file.read_text(encoding="utf-8")).items():
        assert set(texts) - {"short"} == {"en", "fr"}, key
        assert fields_of(texts["fr"]) <= fields_of(texts["en"]) | {"variables"}, key
        assert set(texts.get("short", ["en", "fr"])) == {"en", "fr"}, key


def test_the_text_of_users_is_never_translated():
    names = ["Thames at Kingston", "1.5", "{years} and 2 more"]
    told = Message("core.period", first=names, last=2.5)
    assert told.text("fr") == "de Thames at Kingston, 1.5, {years} and 2 more à 2,5"


def test_a_long_list_is_cut_only_in_words():
    told = Message("core.variables", variables=["pr", *"abcdefghi"], stations=range(20))
    assert told.text("fr") == "RR, a, b, c, d, e, f, g et 2 de plus"
    assert len(told.stations) == 20


def test_a_message_is_saved_whole():
    inner = Message("core.period", first=np.int64(1990), last=pd.Timestamp("2000-05-01"))
    told = inner.about(stations=["S1"], variables="tasmax").under("Model A")
    again = Message.from_json(json.loads(json.dumps(told.to_json())))
    assert again.text("fr") == "Model A\xa0: de 1990 à 01/05/2000"
    assert (again.stations, again.variables) == (("S1",), ("tasmax",))


def test_a_warning_and_an_error_carry_their_message():
    told = Message("core.period", first=1, last=2, stations=["S1"])
    with pytest.warns(kit.DataWarning, match="from 1 to 2") as caught:
        warn(told)
    assert Message.of(caught[0].message).stations == ("S1",)
    assert Message.of(kit.InputError(told)).text("fr") == "de 1 à 2"
    assert Message.of(ValueError("plain {x}")).text("fr") == "plain {x}"
