"""The charts that lead a report: the decisions, and the loss. Importing this needs Matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from droc.ir.source import printable
from droc.reports.clouds import Cloud
from droc.reports.losses import Loss
from droc.reports.named import Part, without_noise
from droc.reports.plots import Plot, styled, svg_of, window

_MOST_BARS = 30
_LONGEST_NAME = 40
_MOST_STEPS = 2000
_COLOURS = {"data": "#7a828c", "worst case": "#c8452f"}


def bar_chart(part: Part) -> Plot:
    """Names go by size; positions and dates keep their order."""
    values = without_noise(part.values).ravel()
    shown = np.argsort(-np.abs(values), kind="stable")[:_MOST_BARS]
    shown = shown[values[shown] != 0] if len(values) > _MOST_BARS else shown
    is_named = part.axes[0] and not part.axes[0][0][:1].isdigit()
    shown = (
        shown[np.argsort(-values[shown].round(12), kind="stable")] if is_named else np.sort(shown)
    )
    names = [_shortened(printable(", ".join(part.entry(at)))) for at in shown.tolist()]
    with styled():
        figure = Figure((6.5, 0.7 + 0.25 * len(shown)), layout="constrained")
        axes = figure.add_subplot()
        colours = np.where(values[shown] < 0, "#d08a00", "#1a5fa8").tolist()
        bars = axes.barh(np.arange(len(shown)), values[shown], 0.7, color=colours)
        axes.bar_label(bars, [f"{value + 0:.4g}" for value in values[shown]], padding=3)
        axes.set_yticks(np.arange(len(shown)), names)
        axes.set(xlabel=printable(part.title), ylim=(len(shown) - 0.4, -0.6))
        axes.margins(x=0.15)
        axes.tick_params(axis="y", length=0)
        svg = svg_of(figure)
    rest = len(values) - len(shown)
    kind = "are 0" if np.count_nonzero(values) == len(shown) else "are smaller"
    return Plot(svg, f"The other {rest:,} entries {kind}." * bool(rest))


def loss_chart(loss: Loss, bound: float | None) -> Plot:
    clouds = [cloud for cloud in (loss.data, loss.worst) if cloud]
    marks = [Cloud("", np.array([[bound]]), None)] if bound is not None else []
    low, high, hidden = window([loss.worst], clouds[:-1] + marks, 0)
    bins = int(np.clip(2 * np.sqrt(max(len(cloud.points) for cloud in clouds)), 20, 50))
    with styled():
        figure = Figure((9.0, 3.3), layout="constrained")
        left, right = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2)
        for cloud in clouds:
            mass, edges = np.histogram(cloud.points[:, 0], bins, (low, high), weights=cloud.weights)
            style: dict[str, Any] = {"color": _COLOURS[cloud.label], "label": cloud.label}
            if cloud is loss.worst:
                left.stairs(mass, edges, linewidth=1.6, **style)
            else:
                left.stairs(mass, edges, fill=True, alpha=0.45, **style)
            _tail(right, cloud, low, high)
        for axes in (left, right):
            axes.set(xlim=(low, high), xlabel="value")
            if bound is not None:
                axes.axvline(bound, color="black", linestyle="--", label=f"bound {bound:.4g}")
        left.set_ylabel("probability")
        right.set(ylabel="probability of a larger value", ylim=(0, 1.03))
        handles, labels = left.get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
        svg = svg_of(figure)
    remarks = [
        f"The distribution of {loss.text}.",
        "The bound is that of the whole expression." * (bound is not None),
        f"Probability {hidden:.1g} lies beyond the axis." * (hidden > 1e-9),
        f"The worst case is shown by {len(loss.worst.points):,} draws." * loss.worst.drawn,
    ]
    return Plot(svg, " ".join(filter(None, remarks)))


def _tail(axes: Axes, cloud: Cloud, low: float, high: float) -> None:
    order = np.argsort(cloud.points[:, 0])
    below = np.append(0, np.cumsum(np.asarray(cloud.weights)[order]))
    grid = np.linspace(low, high, _MOST_STEPS)
    beyond = 1 - below[np.searchsorted(cloud.points[order, 0], grid, "right")]
    axes.plot(grid, beyond, color=_COLOURS[cloud.label], linewidth=1.6)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."
