"""How rain varies across scales: multifractal analysis (Biaou 2004, chapters 1 to 3)."""

from kit.multifractal._boxes import (
    Field,
    Range,
    Splits,
    as_rain,
    check_size,
    check_splits,
    check_values,
    dimension_of,
    fit_lines,
    lists_samples,
    on_even_steps,
)
from kit.multifractal._dtm import DTM, box_length, dtm, dtm_by_station, grid_gauges, remarks
from kit.multifractal._scaling import (
    Anisotropy,
    BoxCounting,
    Codimensions,
    Spectrum,
    TraceMoments,
    anisotropy,
    box_counting,
    pdms,
    spectrum,
    trace_moments,
)
from kit.multifractal._threshold import ThresholdFit
from kit.multifractal._universal import (
    check_parameters,
    codimension,
    divergence_order,
    exceedance,
    legendre,
    log_weights,
    max_singularity,
    moment_scaling,
    random_bits,
    uniforms,
)

__all__ = [
    "DTM",
    "Anisotropy",
    "BoxCounting",
    "Codimensions",
    "Spectrum",
    "ThresholdFit",
    "TraceMoments",
    "anisotropy",
    "box_counting",
    "codimension",
    "divergence_order",
    "dtm",
    "dtm_by_station",
    "grid_gauges",
    "legendre",
    "max_singularity",
    "moment_scaling",
    "pdms",
    "spectrum",
    "trace_moments",
]
