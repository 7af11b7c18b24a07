"""A picture of a sweep: one panel for the objective, and some for the other columns."""

import os
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from droc.backends.formats.atomic import replacing
from droc.ir.errors import DrocError
from droc.study.rows import Columns, Rows
from droc.study.text import shown

_FORMATS = (".png", ".svg", ".pdf")
_MOST_PANELS = 4
_MOST_NAMED_LINES = 12
_MOST_LINES = 100  # of a panel other than the objective's


def check_plot(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in _FORMATS:
        raise DrocError(f"cannot draw `{path}`: a plot's name ends in {', '.join(_FORMATS)}")
    if not find_spec("matplotlib"):
        raise DrocError("a plot needs Matplotlib", hint="pip install 'droc[plot]'")


def plot(table: Rows, path: str | os.PathLike[str]) -> None:
    check_plot(path)
    if all(value is None for value in table["objective"]):
        raise DrocError("there is nothing to plot, since no point has a solution")
    save(lambda: figure_of(table), path)


def save(figure: Callable[[], Any], path: str | os.PathLike[str]) -> None:
    from matplotlib import rc_context

    # Names of files and parameters are text, never TeX.
    with rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        with replacing(path) as file:
            figure().savefig(file, format=Path(path).suffix[1:].lower(), dpi=130)


def varying(table: Rows) -> list[str]:
    return [name for name in table.parameters if len(set(map(_key, table[name]))) > 1]


def series_of(table: Rows, others: list[str]) -> list[tuple[str, list[int]]]:
    """A label and the rows for each combination of these parameters."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for at, row in enumerate(table):
        groups.setdefault(tuple(_key(row[name]) for name in others), []).append(at)
    return [
        (", ".join(f"{name} = {shown(table[rows[0]][name])}" for name in others), rows)
        for rows in groups.values()
    ]


def figure_of(table: Rows) -> Any:
    from matplotlib.figure import Figure

    across, *others = varying(table) or table.parameters[:1]
    series = series_of(table, others)
    panels = _panels(table, len(series))
    figure = Figure(figsize=(8, 1 + 2.6 * len(panels)), layout="constrained")
    grid = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    x = abscissa(grid[-1], across, table[across])
    for axes, (title, columns) in zip(grid, panels.items(), strict=True):
        _draw(axes, x, columns, series)
        axes.set_ylabel(title)
    if missing := sum(value is None for value in table["objective"]):
        grid[0].set_title(f"{missing} of {len(table)} points have no solution", fontsize="medium")
    return figure


def _key(value: Any) -> Any:
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


def _panels(table: Rows, series: int) -> dict[str, Columns]:
    objectives = [name for name in ("objective", "holdout.objective") if name in table.columns]
    panels: dict[str, Columns] = {"objective": {name: table[name] for name in objectives}}
    for name in [*table.holdout, *table.decisions]:
        if name not in objectives and len(panels) < _MOST_PANELS:
            entries = table.flat(name)
            if len(entries) == 1 or (series == 1 and len(entries) <= _MOST_LINES):
                panels[name] = entries
    return panels


def abscissa(axes: Any, name: str, values: list[Any]) -> Any:
    """The place of each row: its number, or for files and arrays its turn."""
    axes.set_xlabel(name)
    if not all(isinstance(value, float) for value in values):
        labels = {_key(value): shown(value) for value in values}
        axes.set_xticks(range(len(labels)), list(labels.values()), rotation=30, ha="right")
        places = {key: at for at, key in enumerate(labels)}
        return np.array([places[_key(value)] for value in values])
    distinct = np.unique(values)
    positive = distinct[distinct > 0]
    if distinct[0] >= 0 and len(positive) > 2 and np.median(positive) < positive[-1] / 5:
        if distinct[0]:
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=positive[0], linscale=0.5)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    return np.array(values)


def _draw(axes: Any, x: Any, columns: Columns, series: list[tuple[str, list[int]]]) -> None:
    lines, labels = [], []
    for number, (group, rows) in enumerate(series):
        order = np.array(rows)[np.argsort(x[rows], kind="stable")]
        for entry, (name, cells) in enumerate(columns.items()):
            colour = number if len(series) > 1 else entry
            dashed = name == "holdout.objective" or entry >= 10
            y = np.array([cells[at] for at in order], dtype=float)
            style = {"color": f"C{colour % 10}", "linestyle": "--" if dashed else "-"}
            lines += axes.plot(x[order], y, marker="o", markersize=3, **style)
            labels.append(", ".join(filter(None, [name * (len(columns) > 1), group])))
    # A point with no solution leaves a gap, also at an end.
    axes.update_datalim(np.column_stack([x, x]), updatey=False)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)
    if 1 < len(lines) <= _MOST_NAMED_LINES:
        axes.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
