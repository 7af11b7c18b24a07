"""Functions of the language, against NumPy, SciPy and closed forms."""

import numpy as np
import pytest
from scipy import stats

import droc
from droc.algebra import build
from droc.algebra.slopes import slopes_at_infinity
from droc.atoms.functions import HUBER, LOG, SOFTPLUS
from droc.ir.symbols import Symbols

Y = np.array([[100.0, 50, 3], [104, 48, 7], [101, 54, 2], [108, 57, 5]])
S = np.array([[4e6, 3.0], [3.0, 9e-6]])
VALUES = {
    "diff(Y)": np.diff(Y),
    "diff(Y, 2, axis = 0)": np.diff(Y, 2, axis=0),
    "kron(Y, [1, -2])": np.kron(Y, [1, -2]),
    "kron([[1, 2], [0, 3]], Y)": np.kron([[1, 2], [0, 3]], Y),
    "kron(Y[0], [1, -2])": np.kron(Y[0], [1, -2]),
    "tril(Y)": np.tril(Y),
    "triu(Y, 1)": np.triu(Y, 1),
    "sum_largest(Y, 2, axis = 0)": np.sort(Y, axis=0)[-2:].sum(axis=0),
    "sum_largest(Y, 6)": np.sort(Y, axis=None)[-6:].sum(),
    "softplus(Y - 100)": np.logaddexp(0, Y - 100),
    "-entropy(Y/100, axis = 1)": (Y / 100 * np.log(Y / 100)).sum(axis=1),
    "lambda_max(Y[:3] + Y[:3].T)": np.linalg.eigvalsh(Y[:3] + Y[:3].T)[-1],
    "-log_det(diag(Y[0]) + ones([3, 3]))": -np.linalg.slogdet(np.diag(Y[0]) + 1)[1],
}
STATISTICS = {
    "quantile(Y, 0.3)": np.quantile(Y, 0.3),
    "quantile(Y, [0, 0.4, 1], axis = 1)": np.quantile(Y, [0, 0.4, 1], axis=1),
    "[quantile(Y[:, j], j/2) for j in range(3)]": [100, 52, 7],
    "pct_change(Y)": Y[1:] / Y[:-1] - 1,
    "pct_change(Y, axis = 1)": Y[:, 1:] / Y[:, :-1] - 1,
    "normal_quantile([0.01, 0.7])": stats.norm.ppf([0.01, 0.7]),
    "[chi2_quantile(0.9, k) for k in range(1, 4)]": stats.chi2.ppf(0.9, [1, 2, 3]),
}


def least_above(text, shape, prelude):
    """The audit compares the answer with the checker's own value of the text."""
    size = f"[{', '.join(map(str, shape))}]" if shape else ""
    source = f"{prelude}\nvar t{size}\nt >= {text}\nminimize sum(t)"
    solution = droc.solve(source=source, data={"given": Y})
    assert solution.status == "optimal" and not solution.warnings
    return solution["t"]


@pytest.mark.parametrize("text", VALUES | STATISTICS)
def test_of_constants(text):
    value = np.array((VALUES | STATISTICS)[text])
    found = least_above(text, value.shape, "param given[4, 3]\nlet Y = given")
    assert found == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("text", VALUES)
def test_of_decisions(text):
    found = least_above(text, VALUES[text].shape, "param given[4, 3]\nvar Y[4, 3]\nY == given")
    assert found == pytest.approx(VALUES[text], rel=1e-5, abs=1e-4)


CLOSED_FORMS = {
    "var x\nminimize log(1 + exp(x)) - x/4": np.log(4 / 3) + np.log(3) / 4,
    "var x\nminimize log(2 + 3*exp(x) + exp(-x))": np.log(2 + 2 * 3**0.5),
    "var x[2]\nx == [1, 2]\nminimize sum(log([1, 0] + exp(x)))": np.log1p(np.e) + 2,
    "var x\nx >= 900\nminimize log(1 + 2*exp(x))": 900 + np.log(2),
    "var x\nx >= 3\nminimize sqrt(16 + x^2)": 5,
    "var x[2]\nx >= [3, 1]\nminimize (sum_squares(x) + 6*x[1]^2 + quad_over_lin(x[0], 1))^0.5": 5,
    "var x\n3 <= x <= 4\nminimize sqrt([x^2 + 16, 9 - x]) @ [1, 0]": 5,
    f"var x[2]\nx @ [1e3, 1e-3] == 1\nminimize sqrt(quad_form(x, {S.tolist()}))": (
        np.linalg.solve(S, [1e3, 1e-3]) @ [1e3, 1e-3]
    )
    ** -0.5,
    f"var t\nt <= 2\nmaximize log_det(t*{S.tolist()})": np.log(4 * 27),
    "var x[40]\nx >= range(40)\nminimize sum_largest(x, 20)": sum(range(20, 40)),
    "random z { z in rows([-1, 2]) }\nevaluate sup(E[log(1 + exp(z))])": np.logaddexp(0, 2),
    # These means allow the least entry to be 0 at every outcome.
    "random z[3] { E[z] == [1, 2, 3]; 0 <= z <= 4 }\nevaluate sup(E[sum_largest(z, 2)])": 6,
    # The least of n uncorrelated entries lies (n - 1)/sqrt(n) deviations below their mean, at most.
    "random z[3] { E[z] == 1; cov(z) << eye(3) }\nevaluate sup(E[sum_largest(z, 2)])": 2
    + 2 / 3**0.5,
}


@pytest.mark.parametrize("source", CLOSED_FORMS)
def test_closed_forms(source):
    solution = droc.solve(source=source)
    assert (solution.status, solution.guarantee) == ("optimal", "exact")
    assert solution.objective == pytest.approx(CLOSED_FORMS[source], rel=1e-5)
    assert all(report.verified for report in solution.verify())


FAULTS = {
    "sum_largest(x, 4)": "between 1 and the 3",
    "lambda_max(reshape(concat(x, [1]), [2, 2]))": "symmetric",
    "log_det(x)": "square",
    "log_det([[1, 2], [2, 1]])": "no finite value",
    "log_det(diag(x))": "not convex",
    "sum(log(exp(x) - 1))": "not convex",
    "sqrt(sum_squares(x) - 1)": "not convex",
    "quantile(x, 0.5)": "constant",
    "quantile([1, 2], 95)": "between 0 and 1",
    "normal_quantile(1)": "strictly",
    "chi2_quantile(0.5, 0)": "positive",
    "sum(pct_change([1, 0, 2]))": "zero at index",
    "sum(kron(x, x + 1))": "not convex",
    "sum(tril(x))": "takes a matrix",
    "diff(x[0])": "not a scalar",
}


@pytest.mark.parametrize("text", FAULTS)
def test_a_fault_is_named(text):
    with pytest.raises(droc.DrocError, match=FAULTS[text]):
        droc.compile(source=f"var x[3]\nminimize {text}")


def test_slopes_at_infinity():
    symbols = Symbols()

    def slopes(op, *args):
        made = build.elementwise(symbols, op, symbols.variable(2), *args)
        return slopes_at_infinity(symbols.atom_of(made.symbols()[0]))

    assert np.array_equal(slopes(SOFTPLUS), [[0, 0], [1, 1]])
    assert np.array_equal(slopes(HUBER, np.array([2.0, 3.0])), [[-2, -3], [2, 3]])
    assert slopes(LOG) is None
