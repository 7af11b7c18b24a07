"""Terms that cancel leave nothing behind, and small terms that were meant stay."""

import numpy as np
import pytest
import scipy.sparse as sp
from expectations import value

import droc
from droc.ir.expr import Expr


@pytest.mark.parametrize(
    "row",
    [
        "0.1*x + 0.2*x - 0.3*x <= 0",
        "0.1*x + 0.2*x == 0.3*x",
        "[0.1, 0.2, -0.3] @ [x, x, x] == 0",
        "sum([0.1, 0.2, -0.3]*x) == 0",
        "x + 0.1 + 0.2 == x + 0.3",
        "1e9*(0.1*x + 0.2*x - 0.3*x) <= 0",
    ],
)
def test_a_row_that_cancels_says_nothing(row):
    assert value(f"var x >= 1, <= 2\n{row}\nmaximize x") == pytest.approx(2)


def test_an_objective_that_cancels_is_not_unbounded():
    assert value("var x\nminimize 0.1*x + 0.2*x - 0.3*x + 1") == 1


@pytest.mark.parametrize("term", ["1e-30*x", "(1e15 + 1)*x - 1e15*x"])
def test_a_small_term_stays(term):
    assert droc.compile(source=f"var x\n{term} <= 1").A.nnz == 1


@pytest.mark.parametrize("count", [3, 30_000])
def test_each_way_of_adding(count):
    x = Expr.units(np.arange(1, count + 1))
    small, parts = x * 1e-20, Expr.concat([x, x, x])
    assert not len((x * 0.1 + x * 0.2 - x * 0.3).val)
    assert len((small + small).val) == count
    for weights, left in (([0.1, 0.2, -0.3], 0), ([1e-20, 1e-20, -1e-20], count)):
        matrix = sp.kron([weights], sp.eye_array(count), format="csr")
        assert len(parts.mapped(matrix).val) == left
        assert len((parts.reshape(3, count) * np.array(weights)[:, None]).sum(0).val) == left
