"""Every form of the same data, through every method, gives one result or one refusal."""

import re
import warnings
from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bokeh.models import ColumnDataSource, Model

import kit
from tests.inputs.forms import CLEAN, FORMS
from tests.inputs.methods import METHODS, SLOW_METHODS

EVERY_METHOD = METHODS | SLOW_METHODS
# These exist to find, count, show or keep bad values, or read nothing but the stations' places.
TAKE_ANY_VALUE = (
    *("quality.", "study.run", "widgets.Availability", "io.write", "plots.station_map"),
    *("spatial.krige", "spatial.variogram", "widgets.Variogram", "cascade.at_gauges"),
)
# A widget is slow to build, and hands its data to methods that take every form above.
FOR_WIDGETS = (
    *("English names", "axis names", "SI units", "latest first", "dates as text", "packed"),
    *("longitudes from 0 to 360", "nullable", "a gap code"),
)
# These take any yearly indicator in its own unit, so only the forms of their years concern them.
OF_INDICATORS = ("agro.change", "agro.statistics")
OF_YEARS = re.compile("year|of an unknown name|absent")


def kind_of(method):
    return [*method.split(), None][1:3]


def cases():
    for method in EVERY_METHOD:
        marks = [pytest.mark.slow] * (method in SLOW_METHODS)
        for name, form in FORMS.items():
            is_moot = (form.refusal or form.warning) and method.startswith(TAKE_ANY_VALUE)
            is_spared = method.startswith("widgets.") and name not in FOR_WIDGETS
            is_spared |= method.startswith(OF_INDICATORS) and not OF_YEARS.search(name)
            if form.suits(*kind_of(method)) and not (is_moot or is_spared):
                yield pytest.param(method, name, marks=marks, id=f"{method}: {name}")


def numbers(result):
    """The numbers in a result, a figure or a widget, dated ones in time order."""
    if isinstance(result, Model):
        sources = sorted(result.select(ColumnDataSource), key=lambda source: int(source.id[1:]))
        columns = [np.asarray(x, object) for source in sources for x in source.data.values()]
        return numbers(
            [
                np.sort(numbers(x.tolist()[:50_000]))
                for x in columns
                if x.size and isinstance(x.flat[0], float)
            ]
        )
    if hasattr(result, "figures"):
        return numbers(result.figures)
    if isinstance(result, xr.Dataset | Mapping):
        return numbers(list(result.values()))
    if isinstance(result, xr.DataArray):
        dated = [dim for dim in result.indexes if str(dim).endswith(("time", "jour"))]
        result = result.sortby(dated).transpose(
            *dated, *sorted(set(result.dims) - set(dated), key=result.sizes.get)
        )
    if isinstance(result, pd.Series | pd.DataFrame):
        result = pd.DataFrame(result).select_dtypes("number").astype(float)
        result = result.sort_index() if isinstance(result.index, pd.DatetimeIndex) else result
    if isinstance(result, list | tuple) and not all(isinstance(x, float) for x in result):
        return np.concatenate([np.empty(0), *map(numbers, result)])
    array = np.asarray(result)
    return array.astype(float).ravel() if array.dtype.kind in "biuf" else np.empty(0)


def outcome(method, form):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", kit.DataWarning)
        result = EVERY_METHOD[method](form.of(*kind_of(method)))
        return numbers(result), " ".join(
            [getattr(result, "message", ""), *(str(w.message) for w in caught)]
        )


@cache
def clean_result(method):
    return outcome(method, CLEAN)[0]


@pytest.mark.parametrize(("method", "name"), list(cases()))
def test_every_form_gives_the_clean_result_or_the_same_refusal(method, name):
    form = FORMS[name]
    if form.refusal:
        with pytest.raises(kit.InputError, match=form.refusal):
            outcome(method, form)
    elif form.warning:
        assert form.warning in outcome(method, form)[1]
    else:
        expected = clean_result(method)
        assert np.isfinite(expected).any()
        got = outcome(method, form)[0]
        if "absent" in name:  # a result may keep to the rows that were given
            got, expected = got[~np.isnan(got)], expected[~np.isnan(expected)]
        np.testing.assert_allclose(got, expected, rtol=1e-4, atol=1e-4)
