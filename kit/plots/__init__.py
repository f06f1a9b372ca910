"""Results as Bokeh figures: general ones here, and one module for each subject."""

import lazy_loader

# The stub also offers what widgets and reports draw with, which is no promise to users.
__getattr__, _, _ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [
    "agro",
    "bias",
    "cascade",
    "fan",
    "field_map",
    "frequency",
    "gaps",
    "generator",
    "heat_map",
    "homogeneity",
    "joint",
    "lines",
    "multifractal",
    "pca",
    "quality",
    "regression",
    "runoff",
    "setup",
    "show",
    "spatial",
    "station_map",
]


def __dir__() -> list[str]:
    return __all__
