"""The unit costs from which docs/scale.md prices the AP3C network."""

from collections.abc import Iterator

import kit
from benchmarks._measuring import Measure, best_seconds

_TEN_SOILS = [30 + 20 * step for step in range(10)]
_CROP = {"04-15": 0.4, "07-01": 1.15, "09-30": 0.6}


def run() -> Iterator[Measure]:
    weather = kit.datasets.station("champion")
    model = kit.generator.fit(weather)

    def one_crop(members: int) -> None:
        futures = model.simulate(members, 2050, progress=False)
        kit.agro.indicators(futures, [], capacity=_TEN_SOILS, kc=_CROP)

    one_crop(16)
    fit, crop = best_seconds(
        lambda: kit.generator.fit(weather), lambda: one_crop(10_000), repeats=2
    )
    yield Measure("Fitting one station, 37 years", fit, "s")
    yield Measure("One station, 10,000 members to 2050, one crop on ten soils", crop, "s")
