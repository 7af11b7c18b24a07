"""The folds of each point of a tuning, summed up in one row."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any

import numpy as np

from droc.ir.program import Guarantee
from droc.study.folds import Fold
from droc.study.grid import Point
from droc.study.study import Outcome, failure
from droc.study.table import Table

_LISTED_FOLDS = 3


class Scores(Table):
    """A row for each point of a tuning. `objective` is the mean of the folds' promises."""

    _OWN = (*Table._OWN, "reliability")

    def __init__(self, swept: list[str], results: list[tuple[Point, list[Outcome]]]) -> None:
        super().__init__(swept, [(point, _summary(folds)) for point, folds in results])
        self.points = [point for point, _ in results]
        self.folds = [folds for _, folds in results]


def described(outcome: Outcome, fold: Fold, labels: Sequence[str] | None) -> Outcome:
    """The outcome with the fold's sizes, and its first and last held-out row unless shuffled."""
    rows: dict[str, Any] = {"training": len(fold.training), "held_out": len(fold.held_out)}
    is_consecutive = (np.diff(fold.held_out) == 1).all()
    for key, at in (("first", fold.held_out[0]), ("last", fold.held_out[-1])):
        rows[key] = None if not is_consecutive else labels[at] if labels else int(at)
    kept = outcome.get("kept", False) and outcome["status"] == "optimal"
    return outcome | {"kept": kept, "rows": rows}


def standard_error(values: list[float]) -> float | None:
    return stdev(values) / math.sqrt(len(values)) if len(values) > 1 else None


def _summary(folds: list[Outcome]) -> Outcome:
    """A mean over only the folds that were solved would flatter the point, so there is none."""
    failed = {k: fold for k, fold in enumerate(folds) if fold["status"] != "optimal"}
    shared = {"reliability": fmean(fold["kept"] for fold in folds), "folds": folds}
    if failed:
        nothing: Outcome = {"objective": None, "stderr": None, "constraints": {}}
        return _failure(failed, len(folds)) | {"objective": None, "holdout": nothing} | shared
    realised = [fold["holdout"]["objective"] for fold in folds]
    holdout = {"objective": fmean(realised), "stderr": standard_error(realised)}
    return {
        "status": "optimal",
        "objective": fmean(fold["objective"] for fold in folds),
        "guarantee": max((fold["guarantee"] for fold in folds), key=list(Guarantee).index),
        "warnings": list(dict.fromkeys(text for fold in folds for text in fold["warnings"])),
        "holdout": holdout | {"constraints": _constraints(folds)},
    } | shared


def _failure(failed: dict[int, Outcome], total: int) -> Outcome:
    """The status of the first fold with an error, or else of the first that failed."""
    first = min(failed.values(), key=lambda fold: fold["status"] != "error")
    error = first.get("error")
    alike = [k + 1 for k, fold in failed.items() if _cause(fold) == _cause(first)]
    more = len(alike) - _LISTED_FOLDS
    numbers = ", ".join(map(str, alike[:_LISTED_FOLDS])) + f" and {more} more" * (more > 0)
    where = f"fold{'s' * (len(alike) > 1)} {numbers} of {total}"
    where = "every fold" if len(alike) == total > 1 else where
    if error:
        return failure(f"in {where}: {error['message']}", error["line"], error["column"])
    return {"status": first["status"], "warnings": [f"{first['status']} in {where}"]}


def _cause(fold: Outcome) -> tuple[str, Any]:
    return fold["status"], fold.get("error")


def _constraints(folds: list[Outcome]) -> dict[str, Any]:
    """The mean over the folds of each constraint's least slack, and of the share that breaks it."""
    found: dict[str, list[dict[str, Any]]] = {}
    for fold in folds:
        for label, own in fold["holdout"]["constraints"].items():
            found.setdefault(label, []).append(own)
    return {
        label: {
            "line": each[0]["line"],
            "slack": _mean([np.array(own["slack"], float).min() for own in each]),
            "share_violated": _mean([own["share_violated"] for own in each]),
        }
        for label, each in found.items()
    }


def _mean(values: list[Any]) -> float | None:
    mean = float(np.array(values, float).mean())
    return mean if math.isfinite(mean) else None
