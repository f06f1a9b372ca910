"""The readable display that every result shares."""

from collections.abc import Mapping
from html import escape

import pandas as pd


class Result:
    """Base of results: ``@dataclass(frozen=True, repr=False, eq=False)`` plus `_describe`."""

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        """A one-line headline, and the labelled figures or tables to show under it."""
        raise NotImplementedError

    def __repr__(self) -> str:
        headline, parts = self._describe()
        lines = [headline]
        for label, part in parts.items():
            if isinstance(part, pd.DataFrame | pd.Series):
                lines += [f"{label}:", part.to_string(max_rows=20, float_format=_short)]
            else:
                lines.append(f"{label}: {_short(part)}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        headline, parts = self._describe()
        blocks = [f"<p><b>{escape(headline)}</b></p>"]
        for label, part in parts.items():
            if isinstance(part, pd.DataFrame | pd.Series):
                blocks.append(f"<div>{escape(label)}:</div>{html_table(pd.DataFrame(part))}")
            else:
                blocks.append(f"<div>{escape(label)}: {escape(_short(part))}</div>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def html_table(table: pd.DataFrame, *, max_rows: int | None = 20, index: bool = True) -> str:
    """A table as HTML, with short numbers and the user's text escaped."""
    return table.to_html(max_rows=max_rows, index=index, float_format=_short, na_rep="–", border=0)


def _short(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
