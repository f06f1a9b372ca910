"""Low flows, and how they depend on the law and on the start of the year."""

import calendar

import ipywidgets

from kit import frequency
from kit.core.tables import TableLike
from kit.plots.frequency import DurationChart, ReturnLevelChart
from kit.widgets._exact_sliders import percent_slider
from kit.widgets._explorer import Explorer, table_html, text_panel


class LowFlowExplorer(Explorer):
    """The law of a river's yearly minima, its flow-duration curve, and its low-flow figures.

    The arguments are those of `kit.frequency.low_flows`.

    Attributes
    ----------
    controls : dict
        period, figure (QMNA or a VCN), start_month, law and level.
    result : kit.frequency.LowFlows
        The analysis on display.
    """

    def __init__(
        self, daily: TableLike, start_month: int | None = None, *, area: float | None = None
    ) -> None:
        self._daily, self._area = daily, area
        self._levels, self._curve, self._table = ReturnLevelChart(), DurationChart(), text_panel()
        controls = {
            "period": ipywidgets.SelectionSlider(
                options=(2, 3, 5, 10, 20, 50, 100), value=5, description="Dry year in"
            ),
            "figure": ipywidgets.Dropdown(
                options=("QMNA", "VCN3", "VCN10", "VCN30"), description="Yearly minimum"
            ),
            "start_month": ipywidgets.Dropdown(
                options=[(calendar.month_name[month], month) for month in range(1, 13)],
                value=frequency.start_of(frequency.daily_series(daily, "flow"), "low", start_month),
                description="Year starts in",
            ),
            "law": ipywidgets.Dropdown(
                options={"Log-normal": "lognormal", "Weibull": "weibull"}, description="Law"
            ),
            "level": percent_slider("Confidence", 0.8),
        }
        super().__init__(controls, [[self._levels.figure, self._curve.figure]], below=[self._table])

    def _redraw(self) -> str:
        period, name, month, law, level = (control.value for control in self.controls.values())
        self.result = result = frequency.low_flows(self._daily, month, area=self._area, law=law)
        table = result.return_levels(period, level)
        row = table.iloc[[result.minima.columns.get_loc(name)], :3].set_axis([period])
        if name in result.fits:
            self._levels.update(result.fits[name], level, f"{name} (m³/s)")
        else:
            self._levels.clear("Too few years with flow for a law")
        self._levels.mark(row)
        self._curve.update(result, level)
        self._table.value = table_html(table)
        value, lower, upper = row.iloc[0]
        return (
            f"One year in {period}, {name} is {value:.4g} m³/s or less: between {lower:.4g} and "
            f"{upper:.4g} at {level:.0%} confidence, from {len(result.minima)} years."
        )
