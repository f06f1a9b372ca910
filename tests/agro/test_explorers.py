import numpy as np
import pytest

import kit
from kit import agro


def drawn(figure, column):
    sources = (renderer.data_source.data for renderer in figure.renderers)
    return np.asarray(next(data[column] for data in sources if column in data))


@pytest.fixture
def explorer(ensemble, brussels):
    return kit.widgets.IndicatorExplorer(ensemble, brussels, members=50)


def test_a_threshold_moves_the_fan_and_the_observed_years(explorer, ensemble, brussels):
    explorer.controls["degree_days"].value = 1000
    expected = agro.indicators(ensemble.isel(member=slice(50)), "Pr04")["Pr04"].median("member")
    np.testing.assert_allclose(drawn(explorer.figures[0], "q50"), expected)
    observed = agro.indicators(brussels.loc[:"1986"], "Pr04")["Pr04"]
    np.testing.assert_allclose(drawn(explorer.figures[0], "value"), observed)
    explorer.controls["horizon"].value = 1985
    assert drawn(explorer.figures[0], "year").max() == 1985
    assert explorer.message.startswith("Early mowing comes")
    assert "in 1985" in explorer.message


def test_every_indicator_opens_on_the_reports_settings(explorer):
    for code, definition in agro.catalogue()["definition"].items():
        explorer.controls["indicator"].value = code
        assert explorer.error is None
        assert definition in explorer.message


def test_a_bad_setting_is_reported_and_can_be_undone(explorer):
    explorer.controls["start"].value = "1 February"
    assert "month then day" in explorer.error
    explorer.controls["start"].value = ""
    assert explorer.error.startswith("'' is not a date")
    explorer.controls["start"].value = "02-15"
    assert explorer.error is None


def test_the_menu_offers_only_what_the_variables_allow(ensemble):
    rain_only = kit.widgets.IndicatorExplorer(ensemble[["pr"]], code="Ce03", hemisphere="south")
    assert len(rain_only.controls["indicator"].options) == 6 + 3
    assert rain_only.controls["start"].value == "12-10"
    with pytest.raises(kit.InputError, match="cannot give Pr03"):
        kit.widgets.IndicatorExplorer(ensemble[["pr"]])


def test_members_without_frost_push_the_fan_later(ensemble):
    frost = agro.indicators(ensemble, "Ge02")["Ge02"]
    assert frost.isnull().any()
    expected = frost.fillna(frost.max()).quantile(0.8, "member")
    np.testing.assert_allclose(drawn(kit.plots.agro.indicator_fan(frost), "q80"), expected)


def test_the_soil_explorer_follows_its_controls(brussels):
    explorer = kit.widgets.SoilExplorer(brussels)
    assert explorer.controls["year"].value == 1976  # the great drought
    for name, value in {"capacity": 120, "kc": 0.8, "year": 2003}.items():
        explorer.controls[name].value = value
    balance = agro.water_balance(brussels, 120, kc=0.8)
    expected = balance.sel(time="2003")
    np.testing.assert_allclose(drawn(explorer.figures[0], "easy_reserve"), expected["easy_reserve"])
    assert f"got {expected['aet'].sum().item():.0f} mm" in explorer.message
    static = kit.plots.agro.soil_water(balance, 2003)
    np.testing.assert_allclose(drawn(static, "drainage"), expected["drainage"])


def test_the_soil_explorer_says_when_a_year_has_gaps(brussels):
    explorer = kit.widgets.SoilExplorer(brussels.drop(brussels.index[5000]))
    explorer.controls["year"].value = 1989
    assert "1989 is incomplete" in explorer.message
    assert "gaps" in explorer.message


def test_the_axis_shows_dates_only_for_dates(explorer):
    axis = explorer.figures[0].yaxis[0]
    assert axis.formatter.args["dates"][121] == "1 May"
    explorer.controls["indicator"].value = "Pr10"
    assert axis.formatter.args["dates"] == []
    assert "within 10 days of the day when" in explorer.message


def test_the_explorer_offers_the_rainy_season_where_there_is_one(ensemble):
    assert (
        "onset"
        not in kit.widgets.IndicatorExplorer(ensemble).controls["indicator"].options.values()
    )
    monsoon = ensemble.assign(pr=3 * ensemble["pr"] * ensemble["time"].dt.month.isin([6, 7, 8, 9]))
    explorer = kit.widgets.IndicatorExplorer(monsoon, code="onset")
    explorer.controls["rain"].value = 30
    expected = agro.indicators(monsoon, agro.indicator("onset", rain=30, start=None))["onset"]
    median = kit.plots.agro.indicator_bands(expected)["q50"].dropna()
    np.testing.assert_allclose(drawn(explorer.figures[0], "q50"), median)
    assert "> 30" in explorer.message


def test_the_cap_stays_above_the_base(ensemble):
    explorer = kit.widgets.IndicatorExplorer(ensemble, members=20)
    explorer.controls["base"].value = explorer.controls["base"].max
    assert (explorer.error, explorer.controls["cap"].value) == (None, 20.5)
