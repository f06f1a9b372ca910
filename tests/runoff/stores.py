"""The stores on random weather and parameters, beside hydrogr and beside their own balance."""

import warnings

import numpy as np
import pandas as pd

from kit.runoff._calibration import HIGHEST, LOWEST, NEVER_SNOWS
from kit.runoff._stores import PARAMETERS, STATES, Forcing, run, unit_hydrographs


def random_case(seed, structure, days=1500):
    rng = np.random.default_rng(seed)
    season = np.sin(2 * np.pi * np.arange(days) / 365)
    pr = rng.gamma(0.3, rng.uniform(3, 20), days) * (rng.random(days) < 0.6)
    warmth = rng.uniform(0, 12) + 10 * season + rng.normal(0, 3, days)
    forcing = Forcing(*(np.float32(x)[:, None] for x in (pr, 2.2 + 2 * season, warmth)))
    parameters = rng.uniform(LOWEST, HIGHEST)
    parameters[[0, 2, 5]] = np.exp(rng.uniform(np.log([50, 10, 1]), np.log([2000, 600, 60])))
    parameters[1] = rng.uniform(-3, 1.5)
    parameters[[4, 5]] *= structure == "GR6J"
    return forcing, parameters


def peer(forcing, parameters):
    """A function that runs hydrogr from the same stores."""
    import hydrogr

    is_gr6j = parameters[5] > 0
    named = dict(zip(PARAMETERS[: 6 if is_gr6j else 4], parameters.tolist(), strict=False))
    columns = {"precipitation": forcing.pr[:, 0], "evapotranspiration": forcing.pet[:, 0]}
    inputs = pd.DataFrame(columns, pd.date_range("2000", periods=len(forcing.pr)), dtype=float)

    def flows():
        model = (hydrogr.ModelGr6j if is_gr6j else hydrogr.ModelGr4j)(named)
        model.exponential_store = 0.0
        with warnings.catch_warnings(action="ignore", category=pd.errors.Pandas4Warning):  # its own
            return model.run(inputs)["flow"].to_numpy()

    return flows


def plain(forcing, parameters):
    """The same, by the published equations, day by day and in float64."""
    x1, x2, x3, x4, x5, x6 = parameters[:6]
    soil, store, deep, released = 0.3 * x1, 0.5 * x3, 0.0, []
    for net in (forcing.pr - forcing.pet.astype(float))[:, 0]:
        fill, t = soil / x1, np.tanh(abs(net) / x1)
        taken = x1 * (1 - fill**2) * t / (1 + fill * t) if net > 0 else 0
        soil += taken - (soil * (2 - fill) * t / (1 + (1 - fill) * t) if net < 0 else 0)
        leak = soil * (1 - (1 + (4 * soil / (9 * x1)) ** 4) ** -0.25)
        soil -= leak
        released.append(leak + max(net, 0) - taken)
    time = np.minimum(np.arange(22) / x4, 2)
    curves = np.minimum(time, 1) ** 2.5, np.where(time < 1, time**2.5, 2 - (2 - time) ** 2.5) / 2
    quick, slow = (np.convolve(released, np.diff(x))[: len(released)] for x in curves)
    flows = []
    for routed, direct in zip(0.9 * quick, 0.1 * slow, strict=True):
        gain = x2 * (store / x3 - x5) if x6 else x2 * (store / x3) ** 3.5
        store = max(store + (0.6 if x6 else 1) * routed + gain, 0)
        outflow = store * (1 - (1 + (store / x3) ** 4) ** -0.25)
        deep += 0.4 * routed + gain
        baseflow = x6 * np.logaddexp(0, deep / x6) if x6 else 0
        store, deep = store - outflow, deep - baseflow
        flows.append(outflow + baseflow + max(direct + gain, 0))
    return np.array(flows)


def gap_to_peer(seed, structure, by_hydrogr=True):
    """The largest difference on any day, as a share of the largest flow."""
    forcing, parameters = random_case(seed, structure)
    parameters[-1] = NEVER_SNOWS
    theirs = peer(forcing, parameters)() if by_hydrogr else plain(forcing, parameters)
    return np.abs(run(forcing, parameters[:, None], 0)[:, 0] - theirs).max() / theirs.max()


def imbalance(seed, structure):
    """What came in, less what left and what is held, as a share of the rain."""
    forcing, parameters = random_case(seed, structure)
    # Dry, windless days at the end leave only percolation on its way through the hydrographs.
    forcing = Forcing(*(np.vstack([x, np.zeros((25, 1), np.float32)]) for x in forcing))
    states = np.empty((len(forcing.pr), len(STATES), 1), np.float32)
    flow = run(forcing, parameters[:, None], 0, states).astype(float)
    by_day = pd.DataFrame(states[..., 0], columns=STATES, dtype=float)
    held = by_day.iloc[:, :4].sum(axis=1)
    released = -by_day[["snow", "production_store"]].sum(axis=1).diff().to_numpy()[::-1][:21]
    quick, slow = (1 - x[:, 0].cumsum() for x in unit_hydrographs(parameters[3:4]))
    on_its_way = released[: len(quick)] @ (0.9 * quick + 0.1 * slow)
    gained = held.iloc[-1] + on_its_way - 0.3 * parameters[0] - 0.5 * parameters[2]
    rain = forcing.pr.sum(dtype=float)
    return abs(rain + by_day["exchange"].sum() - by_day["aet"].sum() - flow.sum() - gained) / rain
