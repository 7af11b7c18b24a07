"""A worst-case distribution as one SVG figure. Importing this needs Matplotlib."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from droc.certificate.check.distributions import Discrete, Distribution
from droc.ir.arrays import Array
from droc.ir.model import Model
from droc.ir.source import printable
from droc.reports.clouds import Cloud, component_names, sample_clouds, worst_clouds

_MOST_COMPONENTS = 4
_MOST_STEMS = 80
_MOST_MARKS = 1000
_MOST_LABELS = 8
_BINS = 60
_TAIL = 2e-4  # the mass on each side that may lie off the plot
_GREY = "#7a828c"
_STYLE = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "droc",
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


@dataclass(frozen=True)
class Plot:
    svg: bytes
    caption: str


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def svg_of(figure: Figure) -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format="svg", metadata={"Date": None, "Creator": None})
    return out.getvalue()


def plot(model: Model, distribution: Distribution) -> Plot:
    names = component_names(distribution, model.axes)
    worst = worst_clouds(distribution, _MOST_COMPONENTS)
    samples = sample_clouds(model, distribution, _MOST_COMPONENTS)
    with styled():
        figure, remarks = _figure(names[:_MOST_COMPONENTS], worst, samples, distribution)
        svg = svg_of(figure)
    if len(names) > _MOST_COMPONENTS:
        remarks.append(f"The first {_MOST_COMPONENTS} of {len(names):,} components are shown.")
    if drawn := [len(cloud.points) for cloud in worst if cloud.drawn]:
        remarks.append(f"Densities are histograms of {min(drawn):,} draws.")
    return Plot(svg, " ".join(dict.fromkeys(remarks)))


def _figure(
    names: list[str], worst: list[Cloud], samples: list[Cloud], distribution: Distribution
) -> tuple[Figure, list[str]]:
    joint, by_row = len(names) > 1, _scenario_probabilities(distribution)
    count = len(names) + joint + (by_row is not None)
    across = 2 if count == 4 else min(count, 3)
    down = -(-count // across)
    figure = Figure((9.0 if count > 1 else 6.5, 2.8 * down + 0.4), layout="constrained")
    axes = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    remarks, windows = [], []
    for k, name in enumerate(names):
        low, high, hidden = window(worst, samples, k)
        windows.append((low, high))
        _marginal(axes[k], worst, samples, k, low, high)
        axes[k].set_xlabel(printable(name))
        if hidden > 1e-9:
            remarks.append(f"Probability {hidden:.1g} lies beyond the axis of {name}.")
    if joint:
        _joint(axes[len(names)], worst, samples)
        axes[len(names)].set(xlabel=printable(names[0]), ylabel=printable(names[1]))
        axes[len(names)].set(xlim=windows[0], ylim=windows[1])
        remarks.append(
            "In the joint plot, an atom's area follows its probability." * _has_atoms(worst)
        )
    if by_row is not None:
        _scenarios(axes[-1], by_row)
    entries = {
        label: handle
        for own in axes[: len(names)]
        for handle, label in zip(*own.get_legend_handles_labels(), strict=True)
    }
    if len(entries) <= _MOST_LABELS:
        figure.legend(
            entries.values(), entries, loc="outside upper center", ncols=len(entries), frameon=False
        )
    return figure, [remark for remark in remarks if remark]


def _has_atoms(clouds: list[Cloud]) -> bool:
    return not all(cloud.drawn for cloud in clouds)


def window(worst: list[Cloud], samples: list[Cloud], k: int) -> tuple[float, float, float]:
    """The ends of an axis and the mass beyond them, since a remote atom would flatten the rest."""
    values = np.concatenate([cloud.points[:, k] for cloud in worst])
    weights = np.concatenate([np.asarray(cloud.weights) for cloud in worst])
    ends = np.quantile(values, [_TAIL, 1 - _TAIL], weights=weights, method="inverted_cdf")
    marks = np.concatenate([ends, *(cloud.points[:, k] for cloud in samples)])
    low, high = float(np.nanmin(marks)), float(np.nanmax(marks))
    # Atoms that differ by a solver's noise are one point.
    apart = high - low > 1e-5 * max(abs(low), abs(high))
    room = 0.06 * (high - low) if apart else 0.1 * abs(high) or 1.0
    low, high = low - room, high + room
    return low, high, float(weights[(values < low) | (values > high)].sum())


def _merged(cloud: Cloud, k: int, low: float, high: float) -> tuple[Array, Array]:
    """The atoms of one component, with those that a plot cannot tell apart added up."""
    values, weights = cloud.points[:, k], np.asarray(cloud.weights)
    seen = (values >= low) & (values <= high) & (weights > 1e-9)
    step = (high - low) / 1000
    places, at = np.unique(np.round((values[seen] - low) / step), return_inverse=True)
    return low + places * step, np.bincount(at, weights[seen], len(places))


def _marginal(
    axes: Axes, worst: list[Cloud], samples: list[Cloud], k: int, low: float, high: float
) -> None:
    samples = [cloud for cloud in samples if not np.isnan(cloud.points[:, k]).all()]
    weighted = [cloud for cloud in samples if cloud.weights is not None]
    stems = max(len(_merged(cloud, k, low, high)[0]) for cloud in worst + weighted)
    if any(cloud.drawn for cloud in worst) or stems > _MOST_STEMS:
        _histograms(axes, worst, weighted, k, np.linspace(low, high, _BINS + 1))
    else:
        for cloud in weighted:
            places, masses = _merged(cloud, k, low, high)
            axes.vlines(places, 0, masses, color=_GREY, linewidth=4, alpha=0.4, label=cloud.label)
        for number, cloud in enumerate(worst):
            places, masses = _merged(cloud, k, low, high)
            axes.vlines(places, 0, masses, color=f"C{number}", linewidth=1.2)
            axes.plot(places, masses, "o", color=f"C{number}", markersize=4, label=cloud.label)
        axes.set_ylabel("probability")
    for cloud in samples:
        if cloud.weights is None:
            places = _thinned(cloud.points)[:, k]
            axes.plot(places, 0 * places, "|", color=_GREY, clip_on=False, label=cloud.label)
    for cloud in worst:
        if cloud.rays and np.isfinite(mode := cloud.rays[0][k]):
            axes.axvline(mode, color="black", linestyle=":", linewidth=1, label="mode")
    axes.set(xlim=(low, high), ylim=(0, None))


def _histograms(axes: Axes, worst: list[Cloud], samples: list[Cloud], k: int, edges: Array) -> None:
    def heights(cloud: Cloud) -> Array:
        mass = np.histogram(cloud.points[:, k], edges, weights=cloud.weights)[0]
        return np.asarray(mass / np.diff(edges))

    below = np.zeros(_BINS)
    for number, cloud in enumerate(worst):
        top = below + heights(cloud)
        axes.stairs(
            top, edges, baseline=below, fill=True, color=f"C{number}", alpha=0.75, label=cloud.label
        )
        below = top
    for cloud in samples:
        axes.stairs(heights(cloud), edges, color="#30353b", label=cloud.label)
    axes.set_ylabel("density")


def _joint(axes: Axes, worst: list[Cloud], samples: list[Cloud]) -> None:
    for cloud in samples:
        axes.plot(*_thinned(cloud.points)[:, :2].T, "x", color=_GREY, markersize=4, alpha=0.7)
    for number, cloud in enumerate(worst):
        colour, weights = f"C{number}", np.asarray(cloud.weights)
        if cloud.rays:
            mode, ends = cloud.rays[0][:2], _thinned(cloud.rays[1])[:, :2]
            x, y = np.stack([np.where(np.isnan(mode), ends, mode), ends]).transpose(2, 0, 1)
            axes.plot(x, y, "-o", color=colour, linewidth=1.2, markersize=3)
        elif cloud.drawn:
            some = cloud.points[: max(1, int(_MOST_MARKS * weights.sum())), :2]
            axes.plot(*some.T, ".", color=colour, markersize=3, alpha=0.4)
        else:
            heaviest = np.argsort(-weights)[:_MOST_MARKS]
            area = 160 * weights[heaviest] / max(np.max(np.asarray(c.weights)) for c in worst)
            area /= max(1.0, np.sqrt(len(heaviest) / 20))
            x, y = cloud.points[heaviest, :2].T
            axes.scatter(x, y, s=area, color=colour, alpha=0.6, linewidths=0, zorder=3)


def _scenario_probabilities(distribution: Distribution) -> Array | None:
    if not isinstance(distribution, Discrete) or len(distribution.scenarios) != 1:
        return None
    (rows,) = distribution.scenarios.values()
    return np.bincount(rows, distribution.probabilities)


def _scenarios(axes: Axes, probabilities: Array) -> None:
    """Very many scenarios are shown in runs, each by its largest."""
    edges = np.append(
        np.arange(0, len(probabilities), 1 + len(probabilities) // _MOST_MARKS), len(probabilities)
    )
    axes.stairs(np.maximum.reduceat(probabilities, edges[:-1]), edges - 0.5, fill=True, alpha=0.75)
    axes.set(xlabel="scenario (row of the data)", ylabel="probability")
    axes.locator_params(axis="x", integer=True)


def _thinned(points: Array) -> Array:
    return points[:: 1 + len(points) // _MOST_MARKS]
