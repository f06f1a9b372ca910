from functools import reduce

import numpy as np
import pytest
from scipy import signal, stats

import kit
from kit.cascade import beta_model, discrete
from kit.multifractal import box_counting, pdms, spectrum, trace_moments

BINOMIAL = reduce(np.kron, [[1.4, 0.6]] * 10)
TABLE_1_1 = [438, 297, 192, 113, 63, 32, 16, 8, 4, 2, 1]


def test_the_dimension_of_table_1_1():
    wet = np.ones(1, bool)
    for count in TABLE_1_1[-2::-1]:
        both = wet & (wet.cumsum() <= count - wet.sum())
        wet = np.column_stack([wet, both]).ravel()
    result = box_counting(wet)
    assert result.counts[0].tolist() == TABLE_1_1
    line = result.summary.loc[0]
    assert (line["dimension"], line["largest"]) == (pytest.approx(0.699, abs=5e-4), 16)


def test_a_beta_model_has_its_codimension_even_with_a_part_unobserved():
    field = beta_model(0.13, levels=4)
    assert box_counting(field, (2, 3, 3)).summary["dimension"][0] == pytest.approx(2.5, abs=0.02)
    field[:, :27] = np.nan
    assert box_counting(field, (2, 3, 3)).summary["codimension"][0] == pytest.approx(0.13, abs=0.02)


def test_higher_thresholds_have_lower_dimensions():
    with pytest.warns(kit.DataWarning, match="threshold 99"):
        result = box_counting(BINOMIAL, thresholds=[0, 1, 4, 99], scales=(1, 16))
    dimensions = result.summary["dimension"].tolist()
    assert dimensions[0] == pytest.approx(1)
    assert dimensions[0] > dimensions[1] > dimensions[2]
    assert len(kit.plots.multifractal.box_counts(result).legend[0].items) == 3


def test_trace_moments_of_the_binomial_measure():
    result = trace_moments(BINOMIAL)
    q = result.summary.index.to_numpy()
    np.testing.assert_allclose(result.summary["k"], np.log2((1.4**q + 0.6**q) / 2), atol=1e-12)
    c1 = 0.7 * np.log2(1.4) + 0.3 * np.log2(0.6)
    curvature = 0.7 * 0.3 * np.log(1.4 / 0.6) ** 2 / np.log(2)
    assert (result.c1, result.alpha) == pytest.approx((c1, curvature / c1), rel=1e-3)
    assert result.scales == (1, 1024)


def test_pdms_counts_the_binomial_tail():
    levels = np.arange(1, 11)
    needed = np.ceil(levels * (0.3 - np.log2(0.6)) / np.log2(1.4 / 0.6))
    probabilities = pdms(BINOMIAL, gamma=0.3).probabilities[0.3]
    np.testing.assert_allclose(probabilities, stats.binom.sf(needed - 1, levels, 0.5))


def test_pdms_is_near_the_universal_codimension():
    result = pdms(discrete(2, 0.2, (2, 2), 9), gamma=[0.2, 0.4, 0.6, 5])
    expected = 0.2 * (np.array([0.2, 0.4, 0.6]) / 0.4 + 0.5) ** 2
    assert (result.summary["c"].iloc[:3] - expected).between(0, 0.25).all()  # the prefactor
    assert np.isnan(result.summary["c"].iloc[3])


@pytest.mark.parametrize("h", [0, 0.3, 0.6])
def test_h_of_a_fractionally_integrated_cascade(h):
    flux = np.stack([discrete(1.5, 0.05, 2, 12, seed) for seed in range(8)])
    field = np.fft.irfft(np.fft.rfft(flux) * np.maximum(np.arange(2049), 0.5) ** -h)
    assert spectrum(abs(field), (1, 2), scales=(2, 256)).h == pytest.approx(h, abs=0.06)


def test_scattered_gaps_do_not_whiten_the_spectrum():
    rng = np.random.default_rng(0)
    red = 100 + signal.lfilter([1], [1, -0.7], rng.normal(size=(64, 512)))
    gappy = np.where(rng.random(red.shape) < 0.3, np.nan, red)
    power = spectrum(gappy, (1, 2)).power.loc[0.03:]
    exact = 2 / np.abs(1 - 0.7 * np.exp(2j * np.pi * power.index.to_numpy())) ** 2 / 100**2
    np.testing.assert_allclose(power, exact, rtol=0.2)


def test_figures_draw_the_measured_values():
    plots, trace, power = kit.plots.multifractal, trace_moments(BINOMIAL), spectrum(BINOMIAL)
    rarity = pdms(BINOMIAL, gamma=[0, 0.2])
    pairs = [
        (plots.moment_scaling(trace), "y", trace.summary["k"]),
        (plots.codimension(rarity, alpha=0.3, c1=0.1), "y", rarity.summary["c"]),
        (plots.moments(trace), "line", trace.moments[0.25]),
        (plots.spectrum(power), "y", power.power),
    ]
    for figure, column, values in pairs:
        np.testing.assert_allclose(figure.renderers[1].data_source.data[column], values)
