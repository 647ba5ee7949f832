"""The figures of a validation: how each run is predicted, where the error lies, and the worst field."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from kernel_manifolds.plots.states import side_by_side
from kernel_manifolds.plots.style import (
    PAGE_WIDTH,
    few_ticks,
    label_powers,
    labelled,
    log_limits,
    new_figure,
    plain,
)
from kernel_manifolds.plots.views import view_of
from kernel_manifolds.prediction.validation import Validation

_POINTS: dict[str, Any] = {"color": "#0072B2", "marker": "o", "markerfacecolor": "none", "linestyle": ""}
_GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.8, "zorder": 1}
_ACROSS, _MOST_PARAMETERS = 3, 9
_ERROR = "relative error"


def _agreement(axes: Axes, table: pd.DataFrame, quantity: str) -> None:
    axes.errorbar(table["true"], table["predicted"], 2 * table["std"], elinewidth=0.8, **_POINTS)
    ends = [table[["true", "predicted"]].min(axis=None), table[["true", "predicted"]].max(axis=None)]
    axes.plot(ends, ends, **_GUIDE)
    axes.set(xlabel="true", ylabel="predicted", title=quantity)


def _error_bars(axes: Axes, table: pd.DataFrame) -> None:
    limits = np.array(log_limits(table[["error", "error_bar"]].to_numpy()))
    axes.plot(*table[["error_bar", "error"]].clip(lower=limits[0]).to_numpy().T, clip_on=False, **_POINTS)
    axes.plot(limits, 2 * limits, **_GUIDE)
    axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    axes.set(xlabel="relative standard deviation", ylabel=_ERROR, title="The error against its bar")


def _scale(training: pd.Series) -> str:
    """Logarithmic, if the runs were spread so."""
    low, middle, high = training.quantile([0, 0.5, 1])
    return "log" if 0 < 20 * low < high and middle < (low + high) / 4 else "linear"


def _error_map(axes: Axes, validation: Validation, errors: pd.Series, names: list[str]) -> None:
    limits, (x, y) = log_limits(errors.to_numpy()), names
    axes.plot(validation.training[x], validation.training[y], "+", color="0.5", zorder=1)
    points = axes.scatter(
        validation.parameters[x],
        validation.parameters[y],
        c=errors.clip(*limits),
        s=45 if len(errors) < 100 else 10,
        cmap="magma",
        norm=LogNorm(*limits),
        edgecolors="0.3",
        linewidths=0.4,
    )
    axes.figure.colorbar(points, ax=axes, label=_ERROR)
    scales = {
        f"{axis}scale": _scale(validation.training[name]) for axis, name in zip("xy", names, strict=True)
    }
    axes.set(xlabel=plain(x, 30), ylabel=plain(y, 30), **scales)
    axes.set_title("Where the error is" if validation.is_held_out else "Among the training runs (+)")


def _error_along(axes: Axes, values: pd.Series, training: pd.Series, errors: pd.Series) -> None:
    limits = log_limits(errors.to_numpy())
    if pd.api.types.is_numeric_dtype(values):
        axes.set_xscale(_scale(training))
        places = training.unique()
        axes.plot(places, 0 * places, "|", color="0.4", markersize=9, transform=axes.get_xaxis_transform())
    else:
        codes, words = pd.factorize(values, sort=True)
        axes.set_xticks(range(len(words)), [plain(word, 10) for word in words])
        values = pd.Series(codes, name=values.name)
    axes.plot(values.to_numpy(), errors.clip(*limits).to_numpy(), clip_on=False, **_POINTS)
    axes.set(xlabel=plain(values.name, 30), ylabel=_ERROR, yscale="log", ylim=limits)


def _by_influence(parameters: pd.DataFrame, errors: pd.Series) -> list[str]:
    """The parameters in their own order, or of many those whose ranks go most with the error's."""
    ranks = parameters.rank().to_numpy(float)
    own = errors.rank().fillna(errors.rank().mean()).to_numpy()
    influence = np.abs((ranks - ranks.mean(axis=0)).T @ (own - own.mean()))
    return list(parameters.columns[np.argsort(-influence, kind="stable")])


def runs(validation: Validation, name: str) -> Figure:
    """Predicted against true, the error against its bar, and the error over the parameters."""
    table, training = validation.variables[name], validation.training
    parameters = validation.parameters.loc[:, training.nunique() > 1]
    ranked = _by_influence(parameters, table["error"])
    mapped = [own for own in ranked if own in parameters.select_dtypes("number")][:2]
    mapped = [own for own in parameters if own in mapped] if len(mapped) == 2 else []
    along = [own for own in parameters if own in ranked[:_MOST_PARAMETERS] and len(mapped) < len(ranked)]
    has_values, has_bars = table["true"].notna().any(), table["error_bar"].notna().any()
    count = int(has_values) + int(has_bars) + bool(mapped) + len(along)
    n_rows = math.ceil(count / _ACROSS)
    figure = new_figure("", 2.15 * n_rows, PAGE_WIDTH * max(2, min(count, _ACROSS)) / _ACROSS)
    panels = (figure.add_subplot(n_rows, min(count, _ACROSS), place + 1) for place in range(count))
    if has_values:
        quantity = f"Largest |{name}|" if name in validation.worst else name
        _agreement(next(panels), table, labelled(quantity, {"units": validation.units(name)}))
    if has_bars:
        _error_bars(next(panels), table)
    if mapped:
        _error_map(next(panels), validation, table["error"], mapped)
    for own in along:
        _error_along(next(panels), parameters[own], training[own], table["error"])
    for axes in figure.axes:
        few_ticks(axes)
        axes.set_axisbelow(True)
        axes.grid(True)
    label_powers(figure)
    return figure


def worst_field(validation: Validation, name: str) -> Figure:
    """The worst run's field, its prediction and the error, in the field's units."""
    fields = validation.worst[name].fields
    true, predicted = fields["true"].assign_attrs(long_name=name), fields["predicted"]
    reduce, view = view_of(true, fields)
    quantity = labelled(", ".join(filter(None, [name, reduce.note])), true.attrs)
    parts = (reduce(part).values for part in (true, predicted, abs(predicted - true)))
    figure = side_by_side(view, [*parts], quantity, labelled("error", true.attrs))
    label_powers(figure)
    return figure
