"""Sliders that can rest on a computed value, such as a fitted one."""

import ipywidgets

_STEPS = 150


def exact_slider(description: str, value: float, low: float, high: float) -> ipywidgets.FloatSlider:
    slider = ipywidgets.FloatSlider(
        low, min=low, max=high, readout_format=".4r", description=description
    )
    move_exactly(slider, value)
    return slider


def move_exactly(slider: ipywidgets.FloatSlider, value: float) -> None:
    """Widen the slider if need be, and fit its step: the browser rounds a value to whole steps."""
    with slider.hold_sync():
        slider.min, slider.max = min(slider.min, value), max(slider.max, value)
        step = (slider.max - slider.min) / _STEPS or 1.0
        steps = round((value - slider.min) / step)
        slider.step = (value - slider.min) / steps if steps else step
        slider.value = value


def percent_slider(description: str, value: float) -> ipywidgets.FloatSlider:
    """A confidence level."""
    return ipywidgets.FloatSlider(
        value, min=0.5, max=0.99, step=0.01, readout_format=".0%", description=description
    )
