from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from kit.generator import _kernel, _projection, _simulation
from kit.generator._kernel import SPELL_RATE
from kit.generator._records import SPIN_UP


def uncompile(monkeypatch, *modules):
    for module in modules:
        for name, function in list(vars(module).items()):
            if hasattr(function, "py_func"):
                monkeypatch.setattr(module, name, function.py_func)


def test_uncompiled_kernel_gives_the_same_bits(extended, monkeypatch):
    plan = extended._plan(extended._calendar.until(5).with_spin_up(), None, True)
    compiled = plan.run(0, 0, 72)
    uncompile(monkeypatch, _kernel, _simulation)
    with np.errstate(over="ignore"):
        plain = plan.run(0, 40, 41)
    for name, values in plain.items():
        np.testing.assert_array_equal(values[..., 0], compiled[name][..., 40])


def test_an_exploding_series_never_reads_outside_its_table(extended):
    plan = extended._plan(extended._calendar.until(5).with_spin_up(), None, False)
    assert len(plan.months) == SPIN_UP + 5
    assert not np.isfinite(replace(plan, weights=plan.weights * 9).run(0, 0, 16)["tasmax"]).any()


def test_propagated_covariance_solves_lyapunovs_equation(monkeypatch):
    first, second, sigma, days = 0.6, 0.2, 1.5, 150
    arguments = [np.array(x, np.int64) for x in ([0, 2], [0, 0], [1, 2])]
    arguments += [np.tile([first, second], (days, 1)), np.full((days, 1), sigma)]
    # The state is today, yesterday and the five-day running mean.
    rate = SPELL_RATE
    step = np.array([[first, second, 0], [1, 0, 0], [rate * first, rate * second, 1 - rate]])
    shock = sigma * np.array([1, 0, rate])
    expected = solve_discrete_lyapunov(step, np.outer(shock, shock))[::2, ::2]
    for _ in ("compiled", "uncompiled"):
        result = np.zeros((days, 1, 4, 4))
        _projection.propagate(*arguments, 0, result)
        np.testing.assert_allclose(result[-1, 0, :2, :2], expected, rtol=1e-6)
        uncompile(monkeypatch, _projection)
