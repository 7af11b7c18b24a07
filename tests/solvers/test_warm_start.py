import numpy as np
from pytest import approx

import droc
from droc.api import model_of
from droc.backends import driver, warm_start
from droc.backends.options import SolveOptions
from droc.passes.pipeline import lower

MEDIAN = "param y\nparam price\nvar x\nminimize sum(abs(y - x)) + price*x"


def solved(monkeypatch, prices):
    """The result at each price, with no limit on the time that the simplex method may take."""
    monkeypatch.setattr(warm_start, "_SMALL", 0)
    monkeypatch.setattr(warm_start, "_FIRST_CREDIT", 1e6)
    sequence, found = warm_start.WarmStart(), []
    for price in prices:
        program = lower(model_of(None, MEDIAN, {"y": np.arange(6.0), "price": price})).program
        result = sequence.solve(program, SolveOptions(), None)
        assert result.status == driver.solve(program).status
        found.append((result.solver, result.x[program.decisions[0].index].item()))
    return found


def test_later_programs_are_solved_by_the_simplex_method(monkeypatch):
    solvers, decisions = zip(*solved(monkeypatch, [1, 3, -1, -5]), strict=True)
    assert solvers == ("clarabel", "highs", "highs", "highs")
    assert decisions == approx((2, 1, 3, 5))


def test_a_tie_or_a_missing_optimum_is_left_to_the_usual_solver(monkeypatch):
    _, tie, unbounded, after = solved(monkeypatch, [1, 2, 7, 3])
    usual = droc.solve(source=MEDIAN, data={"y": np.arange(6.0), "price": 2})
    assert tie == ("clarabel", approx(usual["x"])) and 1.1 < tie[1] < 1.9
    assert (unbounded[0], after) == ("clarabel", ("highs", approx(1)))
