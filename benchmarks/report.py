"""The results as Markdown and as a plot."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from benchmarks.worker import Figures
from benchmarks.workloads import WORKLOADS, Size

Runs = dict[str, Figures]


@dataclass(frozen=True)
class Results:
    workloads: dict[str, Runs]
    families: Figures
    writers: Figures
    whole_process: float
    import_cvxpy: float


def _time(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def _size(size: Size) -> str:
    return " x ".join(f"{length:,}" for length in size)


def _beside(runs: Runs, ours: str, theirs: str, figure: str, shown: Callable[[float], str]) -> str:
    a, b = runs[ours][figure], runs[theirs][figure]
    return f"{shown(a)} / {shown(b)} = **{a / b:.2f}**"


def _rows(name: str, runs: Runs) -> dict[str, str]:
    workload, large = WORKLOADS[name], ("droc large", "by_hand large")
    rows = {
        "Largest size": _size(workload.large),
        "Compile, droc / by hand": _beside(runs, *large, "seconds", _time),
        "Nonzeros, droc / by hand": _beside(runs, *large, "result", "{:,.0f}".format),
        "Peak MB, droc / by hand": _beside(runs, *large, "megabytes", "{:.0f}".format),
        "Middle size": _size(workload.middle),
        "Compile and solve there, droc / by hand": _beside(
            runs, "droc solved", "by_hand solved", "seconds", _time
        ),
        "Time, largest / middle": _beside(runs, "droc large", "droc middle", "seconds", _time),
        "Peak MB, largest / middle": _beside(
            runs, "droc large", "droc middle", "megabytes", "{:.0f}".format
        ),
    }
    if "rsome" in runs:
        theirs, ours = runs["rsome"]["seconds"], runs["droc beside rsome"]["seconds"]
        rows["Size for RSOME"] = _size(workload.for_rsome)
        rows["Compile there, RSOME / droc"] = (
            f"{_time(theirs)} / {_time(ours)} = **{theirs / ours:,.0f}**"
        )
    return rows


def table(results: Results) -> str:
    columns = {name: _rows(name, runs) for name, runs in results.workloads.items()}
    lines = [["", *(f"`{name}`" for name in columns)], ["---"] * (len(columns) + 1)]
    lines += [[row, *(c[row] for c in columns.values())] for row in next(iter(columns.values()))]
    times = results.families
    others = [
        ["Measure", "Result"],
        ["---", "---"],
        [
            "`droc solve` on the newsvendor / `import cvxpy`, as whole processes",
            f"{_time(results.whole_process)} / {_time(results.import_cvxpy)} = "
            f"**{results.whole_process / results.import_cvxpy:.2f}**",
        ],
        *(
            [
                f"{what}, 1,000 and 10,000 members",
                f"{_time(times[f'{key} 1000'])} and {_time(times[f'{key} 10000'])}",
            ]
            for key, what in (
                ("scalar", "A `for` family of scalars"),
                ("vector", "A `for` family of vectors"),
                ("generator", "A sum over a generator"),
            )
        ),
        *(
            [f"Writing {k.upper()}", f"{v / 1e6:.1f} million nonzeros a second"]
            for k, v in results.writers.items()
        ),
    ]
    return "\n".join(
        "".join(f"| {' | '.join(row)} |\n" for row in part) for part in (lines, others)
    )


def plot(results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.subplots()
    peers = [
        ("by_hand large", "droc large", "by hand in CVXPY"),
        ("rsome", "droc beside rsome", "RSOME"),
    ]
    for shift, (theirs, ours, label) in zip((-0.2, 0.2), peers, strict=True):
        ratios = [
            r[theirs]["seconds"] / r[ours]["seconds"]
            for r in results.workloads.values()
            if theirs in r
        ]
        bars = axes.barh([k + shift for k in range(len(ratios))], ratios, 0.38, label=label)
        axes.bar_label(
            bars, [f"{ratio:,.0f}" if ratio > 20 else f"{ratio:.1f}" for ratio in ratios], padding=2
        )
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_yticks(range(len(results.workloads)), list(results.workloads))
    axes.set(
        xscale="log", xlabel="the peer's compile time over droc's (right of 1: droc is faster)"
    )
    axes.margins(x=0.12)
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)
