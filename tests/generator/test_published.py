import numpy as np
import pytest
from scipy.optimize import curve_fit

import kit
from kit.generator import fit, yearly
from kit.generator._kernel import next_words, normal_pairs, seed_streams
from kit.generator._published import pivot_ranks
from tests.generator import planted
from tests.generator.planted import ANGLE, CENTURIES, T


def rows(model, variable, scheme):
    return model.coefficients.loc[variable].loc[scheme]


def long_term(x, c, trend, amp1, amp1_trend, phase1, phase1_trend, amp2, phase2):
    later = (x + 182) / 36524
    annual = (amp1 + amp1_trend * later) * np.sin(
        2 * np.pi * x / 365.25 + phase1 + phase1_trend * later
    )
    return c + trend * x / 36524 + annual + amp2 * np.sin(2 * np.pi * x / 182.625 + phase2)


def test_long_term_scheme_is_the_reports_regression_from_its_starting_values(brussels, published):
    days = np.arange(1, len(brussels) + 1)
    values, covariance = curve_fit(
        long_term, days, brussels["tasmax"], [15, 3, 9, 2, -2, 0.5, 1, -0.4]
    )
    table = rows(published, "tasmax", "long_term")
    np.testing.assert_allclose(table["estimate"], values, atol=1e-3)
    np.testing.assert_allclose(table["std_error"], np.sqrt(covariance.diagonal()), rtol=1e-3)


def test_short_term_scheme_is_the_reports_nonlinear_regression(brussels):
    weather = brussels[["tasmin", "tasmax"]].loc[:"1991"]
    model, x = fit(weather, "published"), np.arange(1, len(weather) + 1)
    tn, tx = (weather[v] - long_term(x, *rows(model, v, "long_term")["estimate"]) for v in weather)
    n, m = ([series.shift(lag).to_numpy()[7:] for lag in range(8)] for series in (tn, tx))

    def scheme(x, *p):
        def half_year(amplitude, phase):
            return amplitude * np.sin(2 * np.pi * x / 182.625 + phase)

        def full(c, trend, amp1, phase1, *second):
            return (
                c
                + trend * x / 36524
                + amp1 * np.sin(2 * np.pi * x / 365.25 + phase1)
                + half_year(*second)
            )

        by_tn = full(*p[:6]) * n[0] + full(*p[6:12]) * n[1] + half_year(*p[12:14]) * n[2]
        by_tx = (
            full(*p[16:22]) * m[1] + full(*p[22:28]) * m[2] + (p[28] + half_year(*p[29:31])) * m[3]
        )
        return by_tn + half_year(*p[14:16]) * n[3] + by_tx + p[31] * m[4] + p[32] * m[6]

    table = rows(model, "tasmax", "memory")
    values, covariance = curve_fit(scheme, x[7:], m[0], table["estimate"] * 1.1)
    np.testing.assert_allclose(table["estimate"], values, atol=2e-3)
    np.testing.assert_allclose(table["std_error"], np.sqrt(covariance.diagonal()), rtol=0.01)


def test_numbers_of_coordinates_are_the_reports(published):
    counts = published.coefficients.groupby(["variable", "scheme"], observed=True).size()
    assert [counts[name, "memory"] for name in ("tasmin", "tasmax", "pet", "pr")] == [
        44,
        37,
        54,
        44,
    ]
    assert [counts[name, "variance"] for name in ("tasmin", "tasmax", "pet", "pr")] == [6, 6, 7, 6]
    assert ("pr", "long_term") not in counts


def test_planted_memory_and_variance_are_recovered():
    memory = 0.6 + 0.3 * CENTURIES + 0.1 * np.sin(ANGLE + 1)
    sigma = 2 + 1.0 * CENTURIES + 0.5 * np.sin(2 * np.pi * (T + 15) / 365.25 - 1.5)
    model = fit(planted.tasmax(planted.autoregression(memory, sigma)), "published")
    for scheme, truth in (("memory", [0.6, 0.3, 0.1, 1]), ("variance", [2, 1, 0.5, -1.5])):
        table = rows(model, "tasmax", scheme).iloc[:4]
        assert (np.abs(table["estimate"] - truth) < 3 * table["std_error"]).all()


def test_simulation_follows_the_reports_listing_on_the_same_noise(brussels, published):
    """A plain loop over the displayed coefficients, with the corrections on the pivots."""
    x = np.arange(-365, 401)
    states = seed_streams(5, np.array([[0, 0], [0, 1], [0, 3], [0, 4]]), np.arange(1))
    noise, words = np.empty((4, len(x), 1), np.float32), np.empty(1, np.uint64)
    for stream, step in np.ndindex(4, len(x) // 2):
        next_words(states, stream, step + 1, words)
        normal_pairs(words, noise[stream], 2 * step)

    def curve(table, x):
        get = table["estimate"].to_dict().get
        amplitude = (
            get(("annual", "amplitude"), 0)
            + get(("amplitude_trend", "value"), 0) * (x + 182) / 36524
        )
        line = get(("constant", "value"), 0) + get(("trend", "value"), 0) * x / 36524
        second = get(("semiannual", "amplitude"), 0) * np.sin(
            2 * np.pi * x / 182.625 + get(("semiannual", "phase"), 0)
        )
        return (
            line + amplitude * np.sin(2 * np.pi * x / 365.25 + get(("annual", "phase"), 0)) + second
        )

    def recur(names, series):
        terms, shocks = {}, {}
        for name in names:
            memory, (mean, sd) = rows(published, name, "memory"), published._sites[0][name].noise
            terms[name] = {term: curve(memory.loc[term], x) for term in memory.index.unique(0)}
            draws = mean + sd * noise[published.variables.index(name), :, 0]
            shocks[name] = draws * curve(rows(published, name, "variance").loc[""], x + 15)
            series[name] = np.zeros(len(x))
        for i in range(7, len(x)):
            for name in names:
                series[name][i] = shocks[name][i]
                for term, coefficient in terms[name].items():
                    source, _, lag = term.rstrip(")").partition("(t")
                    series[name][i] += coefficient[i] * (
                        series[source][i + int(lag or 0)] if source in series else 1
                    )
        return series

    def corrected(name, values):
        pivots = published.pivots.loc[name]
        return np.interp(values, pivots["simulated"], pivots["observed"])

    weather = {
        name: corrected(
            name, anomaly + long_term(x, *rows(published, name, "long_term")["estimate"])
        )
        for name, anomaly in recur(["tasmin", "tasmax", "pet"], {}).items()
    }
    weather["pr"] = np.maximum(10 ** corrected("pr", recur(["pr"], dict(weather))["pr"]) - 0.11, 0)
    weather["pr"] *= published._sites[0]["pr"].ratio_on(x)
    ours = published.simulate(1, brussels.index[399], seed=5).compute()
    for name, values in weather.items():
        np.testing.assert_allclose(ours[name][:, 0], values[-400:], atol=0.02, rtol=0.01)


def test_pivot_ranks_are_the_reports_and_scale_with_the_record():
    assert pivot_ranks("tasmin", 13149)[[0, 1, 15, -1]].tolist() == [2, 8, 5634, 13148]
    assert [len(pivot_ranks(name, 13149)) for name in ("tasmin", "pr")] == [32, 62]
    assert pivot_ranks("tasmin", 3 * 13149)[15] == 3 * 5634 - 1
    short = pivot_ranks("pr", 1100)
    assert (short[0], short[-1]) == (1, 1100)
    assert (np.diff(short) > 0).all()


def test_corrected_quantiles_are_the_observed_ones(brussels, published):
    ensemble, levels = published.simulate(32, None, seed=1).compute(), [0.01, 0.1, 0.5, 0.9, 0.99]
    for name in ("tasmin", "tasmax", "pet"):
        np.testing.assert_allclose(
            ensemble[name].quantile(levels), brussels[name].quantile(levels), atol=0.3
        )
    assert ensemble["pr"].mean() == pytest.approx(brussels["pr"].mean(), rel=0.03)


def test_recalibration_meets_the_target_and_leaves_the_first_year_alone(published):
    totals = [
        yearly(model.simulate(256, 2030, seed=1)[["pr"]])["pr"].compute()
        for model in (published.recalibrate(trend, years=(2000, 2030)) for trend in (-50, 50))
    ]
    for total, change in zip(totals, (-150, 150), strict=True):
        means = total.mean("member")
        assert means.sel(year=2030) - means.sel(year=2000) == pytest.approx(change, abs=30)
    np.testing.assert_allclose(totals[0].sel(year=2000), totals[1].sel(year=2000), rtol=0.003)


@pytest.mark.parametrize("method", ["published", "extended"])
def test_variance_bound_caps_the_trend_of_the_standard_deviation(method):
    weather = planted.tasmax(planted.autoregression(0, 2 + 3 * CENTURIES))
    growths = []
    for bound in (None, {"Tx": 0.28}, {"Tx": 9}):
        values = fit(weather, method, variance_bound=bound).simulate(64, None)["tasmax"].compute()
        spread = values.std("member").groupby("time.year").mean()
        growths.append(10 * planted.slope_per_decade(spread))
    assert growths == pytest.approx([3, 0.28, 3], rel=0.1, abs=0.1)


def test_a_scheme_that_breaks_down_warns():
    weather = planted.tasmax(planted.autoregression(0.7 + 0.6 * CENTURIES, 2 - 3.5 * CENTURIES))
    with pytest.warns(kit.DataWarning, match="falls below zero, the autoregression becomes"):
        fit(weather, "published").simulate(1, 2060)


@pytest.mark.filterwarnings("ignore:Fewer than 15")
def test_rain_is_not_fitted_on_temperatures_that_explode_within_its_record(brussels):
    weather = brussels[["pr"]].join(brussels.loc[:"1979", ["tasmin", "tasmax"]])
    with pytest.raises(kit.InputError, match="breaks down within the record"):
        fit(weather, "published")


def test_options_of_the_extended_method_are_refused(published, extended):
    with pytest.raises(kit.InputError, match="extended"):
        published.simulate(warming=0.3)
    with pytest.raises(kit.InputError, match="published"):
        _ = extended.pivots
