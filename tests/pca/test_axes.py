import numpy as np

from kit.pca import correlation_of, principal_axes, standardise


def test_batched_axes_rebuild_each_correlation_matrix():
    values = np.random.default_rng(0).normal(size=(3, 40, 5)).cumsum(axis=-1)
    eigenvalues, axes = principal_axes(correlation_of(standardise(values)[0]))
    for sample, spread, frame in zip(values, eigenvalues, axes, strict=True):
        np.testing.assert_allclose(frame * spread @ frame.T, np.corrcoef(sample.T))
        assert (np.diff(spread) < 0).all()
        assert (frame.max(axis=0) == np.abs(frame).max(axis=0)).all()


def test_a_constant_variable_gets_an_empty_axis_of_its_own():
    values = np.random.default_rng(1).normal(size=(30, 3))
    values[:, 1] = 0.1
    reduced, means, deviations = standardise(values)
    eigenvalues, axes = principal_axes(correlation_of(reduced))
    np.testing.assert_allclose(reduced * deviations + means, values)
    np.testing.assert_allclose([eigenvalues[-1], *axes[:, -1]], [0, 0, 1, 0], atol=1e-12)
