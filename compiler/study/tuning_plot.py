"""A picture of a tuning: the objective against a parameter, and a backtest's course in time."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from droc.ir.errors import DrocError
from droc.study.plotting import abscissa, check_plot, save, series_of, varying
from droc.study.scores import Scores, standard_error
from droc.study.study import Outcome
from droc.study.table import Table
from droc.study.text import shown

_MOST_DECISIONS = 3
_MOST_LINES = 10  # of one decision: those of its entries that grow largest
_MOST_MARKERS = 40
_MOST_TICKS = 8
_MOST_SERIES = 6  # that a legend names


def plot(
    table: Scores,
    chosen: int | None,
    required: float | None,
    is_backtest: bool,
    path: str | os.PathLike[str],
) -> None:
    check_plot(path)
    if not any(fold["status"] == "optimal" for folds in table.folds for fold in folds):
        raise DrocError("there is nothing to plot, since no fold has a solution")
    save(partial(figure_of, table, chosen, required, is_backtest), path)


def figure_of(table: Scores, chosen: int | None, required: float | None, is_backtest: bool) -> Any:
    from matplotlib.figure import Figure

    groups: list[tuple[list[float], Callable[[Any], None]]] = []
    if has_grid := bool(varying(table)):
        groups.append(([2.8, 1.4], partial(_against_parameter, table, chosen, required)))
    if is_backtest or not has_grid:
        solved = [sum(fold["status"] == "optimal" for fold in folds) for folds in table.folds]
        at = int(np.argmax(solved)) if chosen is None else chosen
        folds = Table([], [({}, fold) for fold in table.folds[at]])
        folds.named = True
        panels = 1 + len(folds.decisions[:_MOST_DECISIONS])
        groups.append(([2.4] * panels, partial(_over_folds, table, at, folds, is_backtest)))
    heights = [0.6 + sum(own) for own, _ in groups]
    figure = Figure(figsize=(8.5, sum(heights)), layout="constrained")
    parts = figure.add_gridspec(len(groups), height_ratios=heights)
    for number, (own, draw) in enumerate(groups):
        grid = parts[number].subgridspec(len(own), 1, height_ratios=own)
        draw(grid.subplots(sharex=True, squeeze=False)[:, 0])
    for axes in figure.axes:
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.3)
    return figure


def _against_parameter(
    table: Scores, chosen: int | None, required: float | None, grid: Any
) -> None:
    (across, *others), (top, bottom) = varying(table), grid
    x, series = abscissa(bottom, across, table[across]), series_of(table, others)
    promised, held_out, errors, reliability = (
        np.array(table[name], float)
        for name in ("objective", "holdout.objective", "holdout.stderr", "reliability")
    )
    spreads = np.array([_error_of_promises(folds) for folds in table.folds], float)
    lines, labels = [], []
    for number, (group, rows) in enumerate(series):
        order = np.array(rows)[np.argsort(x[rows], kind="stable")]
        colours = (f"C{number % 10}",) * 2 if others else ("C0", "C1")
        for name, y, error, colour, dashes in (
            ("promised", promised, spreads, colours[0], "-"),
            ("held out", held_out, errors, colours[1], "--"),
        ):
            style = {"color": colour, "linestyle": dashes, "marker": "o", "markersize": 3}
            bars = np.nan_to_num(error[order])
            lines.append(top.errorbar(x[order], y[order], bars, capsize=2, elinewidth=0.7, **style))
            labels.append(", ".join(filter(None, [name, group])))
        bottom.plot(x[order], reliability[order], color=colours[1], marker="o", markersize=3)
    if len(series) > _MOST_SERIES:
        lines, labels = lines[:2], ["promised", "held out"]
    if chosen is not None:
        lines += top.plot(x[chosen], held_out[chosen], "k*", markersize=13, zorder=3)
        labels.append(f"best: {_point(table, chosen)}")
        for axes in grid:
            axes.axvline(x[chosen], color="black", linewidth=0.7, linestyle=":")
    if required is not None:
        _legend(bottom, [bottom.axhline(required, color="grey", linewidth=1)], ["required"])
    _legend(top, lines, labels)
    failed = int(np.isnan(held_out).sum())
    title = f"mean and standard error over {len(table.folds[0])} folds"
    title += f"; some fold fails at {failed} of {len(table)} points" * bool(failed)
    top.set_title(title, fontsize="medium")
    top.set_ylabel("objective")
    bottom.set(ylabel="reliability", ylim=(-0.08, 1.08))


def _over_folds(table: Scores, at: int, folds: Table, is_backtest: bool, grid: Any) -> None:
    x = _times(grid[-1], table.folds[at], is_backtest)
    style = {"marker": "o", "markersize": 3} if len(x) <= _MOST_MARKERS else {"linewidth": 1}
    columns = {"promised": folds["objective"], "realised": folds["holdout.objective"]}
    panels = {"objective": columns}
    panels |= {name: folds.flat(name) for name in folds.decisions[:_MOST_DECISIONS]}
    for axes, (title, entries) in zip(grid, panels.items(), strict=True):
        values = np.array(list(entries.values()), float)
        largest = np.sort(np.argsort(-np.nan_to_num(np.abs(values)).max(axis=1))[:_MOST_LINES])
        lines = axes.plot(x, values[largest].T, **style)
        if len(entries) > 1:
            _legend(axes, lines, [shown(list(entries)[k]) for k in largest])
        some = f", the largest {len(largest)} of {len(entries)}" * (len(largest) < len(entries))
        axes.set_ylabel(title + some)
    point = _point(table, at)
    title = ("backtest" if is_backtest else "each fold") + f" at {point}" * bool(point)
    grid[0].set_title(title, fontsize="medium")


def _times(axes: Any, folds: list[Outcome], is_backtest: bool) -> Any:
    """The place of each fold: the date or the number of its first held-out row, or its turn."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator

    firsts, turns = [fold["rows"]["first"] for fold in folds], np.arange(1, len(folds) + 1)
    axes.set_xlabel("first held-out row" if is_backtest else "fold")
    if not is_backtest or not isinstance(firsts[0], str):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return np.array(firsts) if is_backtest else turns
    if (dates := _dates(firsts)) is not None:
        locator = AutoDateLocator(minticks=3)  # type: ignore[no-untyped-call, unused-ignore]
        formatter = ConciseDateFormatter(locator)  # type: ignore[no-untyped-call, unused-ignore]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(formatter)
        return dates
    every = slice(None, None, -(-len(folds) // _MOST_TICKS))
    axes.set_xticks(turns[every], list(map(shown, firsts[every])), rotation=30, ha="right")
    return turns


def _dates(labels: list[str]) -> Any:
    """None unless all are ISO months, days or times."""
    from datetime import datetime

    try:
        moments = [datetime.fromisoformat(text + "-01" * (len(text) == 7)) for text in labels]
    except ValueError:
        return None
    return np.array([moment.replace(tzinfo=None) for moment in moments], "datetime64[s]")


def _error_of_promises(folds: list[Outcome]) -> float | None:
    promises: list[Any] = [fold.get("objective") for fold in folds]
    return None if None in promises else standard_error(promises)


def _point(table: Scores, at: int) -> str:
    return ", ".join(f"{name} = {shown(table[at][name])}" for name in table.parameters)


def _legend(axes: Any, lines: list[Any], labels: list[str]) -> None:
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    axes.legend(lines, labels, frameon=False, fontsize="small", **place)
