"""Checking a model against the `# expect:` lines in its comments."""

import json
import re
from pathlib import Path

import numpy as np

import droc

CASES = Path(__file__).parent / "cases"
CLASSES = ["LP", "SOCP", "EXP", "SDP"]
# Data that keep the value of a case, for the tests that run it on slow solvers.
SMALLER = {"robust_ellipsoid_portfolio": {"n": 12}}


def cases(*families):
    return sorted(path for family in families or ["*"] for path in CASES.glob(f"{family}/*.dro"))


def case_name(path):
    return f"{path.parent.name}/{path.stem}"


def expectations(path):
    return re.findall(r"^# expect: (.+?)\s*$", path.read_text("utf-8"), re.MULTILINE)


def close(got, want, tolerance):
    got, want = np.ravel(got), np.ravel(want)
    room = float(tolerance) * np.maximum(1, np.abs(want))
    return got.shape == want.shape and bool((np.abs(got - want) <= room).all())


def outcome(path, **options):
    try:
        return droc.solve(path, **options)
    except droc.DrocError as error:
        return error


def holds(expectation, result):
    if m := re.fullmatch(r"error(?: line (\d+))?(?: mentions (.+))?", expectation):
        return (
            isinstance(result, droc.DrocError)
            and (m[1] is None or result.line == int(m[1]))
            and (m[2] is None or m[2].lower() in result.message.lower())
        )
    if m := re.fullmatch(r"no claim below (\S+) tol (\S+)", expectation):
        if isinstance(result, droc.DrocError) or result.status in ("inaccurate", "solver_failed"):
            return True
        if result.status != "optimal":
            return False
        is_safe = result.guarantee == "conservative" and result.objective >= float(m[1])
        return is_safe or close(result.objective, float(m[1]), m[2])
    if isinstance(result, droc.DrocError):
        return False
    if m := re.fullmatch(r"(guarantee|status) (\w+)", expectation):
        return getattr(result, m[1]) == m[2]
    if m := re.fullmatch(r"class (\w+)", expectation):
        return CLASSES.index(result.problem_class.removeprefix("MI")) <= CLASSES.index(m[1])
    if result.status != "optimal":
        return False
    if m := re.fullmatch(r"objective between (\S+) (\S+)", expectation):
        return float(m[1]) <= result.objective <= float(m[2])
    if m := re.fullmatch(r"objective (\S+) tol (\S+)", expectation):
        return close(result.objective, float(m[1]), m[2])
    if m := re.fullmatch(r"exact only at (\S+) tol (\S+)", expectation):
        return result.guarantee != "exact" or close(result.objective, float(m[1]), m[2])
    if m := re.fullmatch(r"variable (\S+) (.+) tol (\S+)", expectation):
        return close(result[m[1]], json.loads(m[2]), m[3])
    raise ValueError(f"unknown expectation: {expectation}")


def value(source, guarantee="exact", **data):
    """The optimal value of a model given as text, which must come with this guarantee."""
    solution = droc.solve(source=source, data=data)
    assert solution.status == "optimal", str(solution)
    assert guarantee is None or solution.guarantee == guarantee, str(solution)
    return solution.objective
