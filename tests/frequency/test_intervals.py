import numpy as np
import pytest
from scipy import stats

from kit import DataWarning
from kit.frequency import fit, poisson
from tests.frequency import coverage, records

SAMPLE = stats.gumbel_r(100, 30).rvs(35, random_state=1)


@pytest.mark.parametrize(
    "case", [case for case in coverage.CASES if not case.endswith(("shape 0", "-normal"))]
)
def test_quantile_intervals_cover_as_they_claim(case):
    assert coverage.quantile_coverage(case, [0.9], 400) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("study", [coverage.peak_coverage, coverage.rate_coverage])
def test_intervals_for_peaks_and_their_rate_cover_as_they_claim(study):
    assert study([0.9], 400) == pytest.approx(0.9, abs=0.05)


def test_the_other_normal_laws_inherit_the_normal_interval_and_its_coverage():
    bounds = np.array(fit(SAMPLE / 50, "normal").interval(coverage.PROBABILITIES))
    galton = fit(5 + 10 ** (SAMPLE / 50), "lognormal", x0=5)
    np.testing.assert_allclose(galton.interval(coverage.PROBABILITIES), 5 + 10**bounds)
    root = fit((SAMPLE / 50) ** 2, "rootnormal")
    np.testing.assert_allclose(root.interval(coverage.PROBABILITIES), bounds**2)


def test_the_normal_median_has_students_interval():
    expected = stats.ttest_1samp(SAMPLE, 0).confidence_interval(0.8)
    assert fit(SAMPLE, "normal").interval(0.5, 0.8) == pytest.approx(tuple(expected))


def test_the_bootstrap_agrees_with_the_exact_normal_interval():
    fitted = fit(SAMPLE, "normal")
    drawn = fitted.interval([0.1, 0.99], method="bootstrap")
    np.testing.assert_allclose(drawn, fitted.interval([0.1, 0.99]), rtol=0.01)


@pytest.mark.filterwarnings(records.POOR_FIT)
def test_fullers_interval_is_the_manuals():
    fitted = fit(SAMPLE, "fuller", x0=20)
    estimate = fitted.quantile(0.9)
    half = 1.281552 * (estimate - 20) / np.sqrt(35)
    assert fitted.interval(0.9) == pytest.approx((estimate - half, estimate + half))


def test_the_bootstrap_follows_its_seed():
    fitted = fit(SAMPLE, "gev")
    assert fitted.interval(0.99, seed=1) == fitted.interval(0.99, seed=1) != fitted.interval(0.99)


@pytest.mark.filterwarnings(records.POOR_FIT)
def test_the_minimum_given_as_x0_is_not_taken_for_a_known_bound():
    lower, _ = fit(SAMPLE, "fuller", x0=SAMPLE.min()).interval(0.01)
    assert lower < SAMPLE.min()  # the formula can never go below x0


@pytest.mark.parametrize(
    ("law", "size", "message"), [("fuller", 35, "too narrow"), ("gumbel", 12, "20 values")]
)
@pytest.mark.filterwarnings(records.POOR_FIT)
def test_a_formula_asked_for_where_it_fails_is_given_with_a_warning(law, size, message):
    fitted = fit(SAMPLE[:size], law)
    with pytest.warns(DataWarning, match=message):
        assert fitted.interval(0.9, method="formula") != fitted.interval(0.9)


@pytest.mark.parametrize("case", ["log-normal", "Gumbel"])
def test_intervals_cover_when_years_resemble_one_another(case):
    shares = coverage.quantile_coverage(case, [0.8], 300, correlation=0.5)
    assert shares == pytest.approx(0.8, abs=0.07)


def test_the_published_formula_takes_the_years_to_be_independent():
    sample = 100 + 10 * records.autoregression(0.6, 40, 1)
    fitted, ranked = fit(sample, "normal"), fit(np.sort(sample), "normal")
    assert (fitted.autocorrelation > 0.3, ranked.autocorrelation) == (True, 0)
    student = tuple(stats.ttest_1samp(sample, 0).confidence_interval(0.8))
    assert fitted.interval(0.5, method="formula") == pytest.approx(student)
    assert ranked.interval(0.5) == pytest.approx(student)
    assert np.ptp(fitted.interval(0.5)) > 1.3 * np.ptp(student)


@pytest.mark.parametrize(
    ("law", "correlation"), [(stats.poisson(3), 0.5), (stats.nbinom(2, 0.4), 0)]
)
def test_the_interval_of_a_rate_covers_when_floods_cluster(law, correlation):
    counts = law.ppf(stats.norm.cdf(records.autoregression(correlation, (300, 40), 0)))
    bounds = np.array([poisson(x).interval() for x in counts])
    assert np.mean((bounds[:, 0] < 3) & (bounds[:, 1] > 3)) == pytest.approx(0.8, abs=0.06)
