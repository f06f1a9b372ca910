"""Normed PCA of a table, with supplementary variables and observations."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kit.core.display import Result
from kit.core.errors import InputError, check_integer, listing, warn
from kit.core.places import column_of, known_names
from kit.core.plausibility import lower_bound_of
from kit.core.tables import TableLike, as_table

_EMPTY = 1e-10  # an eigenvalue below this is rounding error
_FEWEST_ROWS = 3
_TIE = 1e-8


@dataclass(frozen=True, repr=False, eq=False)
class PCA(Result):
    """A normed principal component analysis. Components are named C1, C2, ...

    Attributes
    ----------
    eigenvalues : pandas.Series
        All of them, decreasing. They sum to the number of active variables.
    loadings, supplementary_loadings : pandas.DataFrame
        The correlation of each variable with each component.
    scores, supplementary_scores : pandas.DataFrame
        Each observation on each component. Active scores have mean 0 and standard deviation 1.
    means, deviations : pandas.Series
        Of the active variables (n - 1).
    correlations : pandas.DataFrame
        Between the active variables.
    dropped : int
        How many active rows were left out for a missing value.
    """

    eigenvalues: pd.Series
    loadings: pd.DataFrame
    scores: pd.DataFrame
    supplementary_loadings: pd.DataFrame
    supplementary_scores: pd.DataFrame
    means: pd.Series
    deviations: pd.Series
    correlations: pd.DataFrame
    dropped: int
    _lower_bounds: list[float]
    _names: Mapping[str, str]

    @property
    def summary(self) -> pd.DataFrame:
        """Each component's `eigenvalue`, `share` of the variance and `cumulative` share."""
        share = self.eigenvalues / len(self.eigenvalues)
        columns = {"eigenvalue": self.eigenvalues, "share": share, "cumulative": share.cumsum()}
        return pd.DataFrame(columns)

    def project(self, table: TableLike) -> pd.DataFrame:
        """Return the scores of other observations, a table or one row. A gap gives NaN."""
        frame = as_table(table.to_frame().T if isinstance(table, pd.Series) else table)
        _check_names(self.means.index, frame.columns, "column")
        return _scores((frame[self.means.index] - self.means) / self.deviations, self.loadings)

    def reconstruct(self, components: int) -> pd.DataFrame:
        """Rebuild the active table from its first components: mean + sd · Σ loading · score.

        A column without a negative value gets none, unless its name or units show a temperature.
        """
        count = check_integer("components", components, at_least=1, at_most=self.scores.shape[1])
        reduced = self.scores.iloc[:, :count] @ self.loadings.iloc[:, :count].T
        return np.maximum(self.means + self.deviations * reduced, self._lower_bounds)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        dropped = f" ({self.dropped} with gaps left out)" if self.dropped else ""
        headline = f"PCA of {len(self.means)} variables and {len(self.scores)} observations"
        return headline + dropped, {
            "First components": self.summary.head(4),
            "Loadings": self.loadings.iloc[:, :4].rename(index=self._names),
        }


def fit(
    table: TableLike,
    *,
    components: int | None = None,
    supplementary_variables: Sequence[str] = (),
    supplementary_observations: Sequence[Hashable] = (),
) -> PCA:
    """Find the principal components of a table's correlations (Laborde and Mouhous 1998, 2.5).

    Each component is signed so that its largest loading is positive.

    Parameters
    ----------
    table
        Variables as columns, observations as rows. Rows with a gap in an active variable are
        dropped and counted.
    components
        How many components get loadings and scores. By default, all that carry any variance.
    supplementary_variables, supplementary_observations
        Columns and rows that take no part in the analysis, and are projected on it afterwards.

    Examples
    --------
    >>> import kit
    >>> fit(kit.datasets.printed("alpes_maritimes_rain")).eigenvalues.round(3).tolist()[:3]
    [6.815, 0.714, 0.264]
    """
    frame = as_table(table)
    extra_columns = pd.Index([column_of(x, table) for x in np.atleast_1d(supplementary_variables)])
    extra_columns = extra_columns.unique()
    _check_names(extra_columns, frame.columns, "column")
    is_extra = _rows_named(frame.index, supplementary_observations)
    active = frame.drop(columns=extra_columns)
    used = ~is_extra & active.notna().all(axis=1).to_numpy()
    _check_active(active[~is_extra], active[used])

    reduced, means, deviations = standardise(active[used].to_numpy())
    correlations = correlation_of(reduced)
    eigenvalues, axes = principal_axes(correlations)
    count = int((eigenvalues > _EMPTY).sum())
    if components is not None:
        count = check_integer("components", components, at_least=1, at_most=count)
    variables = active.columns
    names = pd.Index([f"C{k + 1}" for k in range(len(variables))], name="component")
    loadings = pd.DataFrame(axes * np.sqrt(eigenvalues), variables, names).iloc[:, :count]
    scores = _scores((active - means[0]) / deviations[0], loadings)
    return PCA(
        eigenvalues=pd.Series(eigenvalues, names, name="eigenvalue"),
        loadings=loadings,
        scores=scores[used],
        supplementary_loadings=_correlations(frame.loc[used, extra_columns], scores[used]),
        supplementary_scores=scores[is_extra],
        means=pd.Series(means[0], variables),
        deviations=pd.Series(deviations[0], variables),
        correlations=pd.DataFrame(correlations, variables, variables),
        dropped=int((~is_extra & ~used).sum()),
        _lower_bounds=[lower_bound_of(active[name], name, table) for name in variables],
        _names=known_names(table),
    )


def _scores(reduced: pd.DataFrame, loadings: pd.DataFrame) -> pd.DataFrame:
    return reduced @ (loadings / (loadings**2).sum())


def _correlations(variables: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """Each on the rows where the variable is known."""
    for name, column in variables.items():
        if column.count() < _FEWEST_ROWS or column.nunique() < 2:
            raise InputError(f"{name} is constant or has too few values to project. Leave it out.")
    rows = [scores.corrwith(column) for _, column in variables.items()]
    return pd.DataFrame(rows, variables.columns, scores.columns, dtype=float)


def _rows_named(index: pd.Index, labels: Sequence[Hashable]) -> np.ndarray:
    wanted = pd.Index(labels if pd.api.types.is_list_like(labels) else [labels])
    if isinstance(index, pd.DatetimeIndex):
        wanted = pd.to_datetime(wanted, errors="coerce")
    _check_names(wanted, index, "row")
    return index.isin(wanted)


def _check_names(wanted: pd.Index, known: pd.Index, kind: str) -> None:
    if len(absent := wanted[~wanted.isin(known)]):
        raise InputError(f"The table has no {kind} {listing(absent)}. It has {listing(known)}.")


def _check_active(given: pd.DataFrame, complete: pd.DataFrame) -> None:
    if given.shape[1] < 2:
        raise InputError("A PCA needs at least 2 active variables. Give more columns.")
    shortage = (
        f"Only {len(complete)} of {len(given)} rows are complete, and {given.count().idxmin()} "
        "has the fewest values. Leave it out, or fill the gaps with kit.gaps.fill."
    )
    if len(complete) < _FEWEST_ROWS:
        raise InputError(f"A PCA needs {_FEWEST_ROWS} rows. {shortage}")
    if len(constant := complete.columns[complete.max() == complete.min()]):
        raise InputError(f"A constant column has no correlation. Leave out {listing(constant)}.")
    if len(complete) < len(given) / 2:
        warn(shortage)


def standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Reduced values, means and standard deviations (n - 1) of complete (..., row, variable) data.

    The last two keep a row axis of length 1. A constant variable gets reduced values of 0 and a
    standard deviation of 0, so ``reduced * deviations + means`` still gives it back.
    """
    values = np.asarray(values, dtype=float)
    means = values.mean(axis=-2, keepdims=True)
    varies = np.ptp(values, axis=-2, keepdims=True) > 0
    deviations = np.where(varies, values.std(axis=-2, ddof=1, keepdims=True), 0.0)
    reduced = np.divide(values - means, deviations, out=np.zeros_like(values), where=deviations > 0)
    return reduced, means, deviations


def correlation_of(reduced: np.ndarray) -> np.ndarray:
    """The (..., variable, variable) correlations of values reduced by `standardise`."""
    return reduced.swapaxes(-1, -2) @ reduced / (reduced.shape[-2] - 1)


def principal_axes(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Decreasing eigenvalues (..., component) and unit axes (..., variable, component).

    Each axis points towards its heaviest variable (the first, in a tie), so signs depend neither
    on the linear algebra library nor on the order of the rows. NaN counts as 0: a constant
    variable then has an axis to itself, of eigenvalue 0. No eigenvalue is negative.

    >>> eigenvalues, axes = principal_axes(np.array([[1.0, 0.6], [0.6, 1.0]]))
    >>> eigenvalues.round(2).tolist(), axes.round(2).tolist()
    ([1.6, 0.4], [[0.71, 0.71], [0.71, -0.71]])
    """
    eigenvalues, axes = np.linalg.eigh(np.nan_to_num(np.asarray(correlation, dtype=float)))
    eigenvalues, axes = eigenvalues[..., ::-1], axes[..., ::-1]
    weights = np.abs(axes)
    heaviest = (weights >= weights.max(axis=-2, keepdims=True) - _TIE).argmax(-2, keepdims=True)
    return np.maximum(eigenvalues, 0), axes * np.sign(np.take_along_axis(axes, heaviest, -2))
