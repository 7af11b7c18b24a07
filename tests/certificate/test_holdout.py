"""`solution.evaluate`, and through it the interpreter, against plain NumPy."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import droc

Z = np.random.default_rng(0).uniform(0.1, 2, (40, 3))
A = np.array([[1.0, 2, 0], [0, -1, 3]])
PLAN = """random z[2], spare { 0 <= z <= 1; spare == 0 }
var x[2] >= 0
var y adapts(z)
cover: y == z @ x - 1
load: z * x <= [1, 2]
E[z[i]]*x[i] <= 5 for i in range(2)
maximize sum(x) - sup(y)/10
"""


def left_side(expression):
    """The front end gives the constant for each sample, and the interpreter all at once."""
    head = f"param A[2, 3] = {A.tolist()}\nlet U(y) = max(y, 3*y)\nlet V(y) = exp(y)\n"
    source = head + f"random z[3] {{ z ~ empirical(Y) }}\nc: {expression} <= 1e6\nevaluate 0"
    solution = droc.solve(source="param Y[N, 3]\n" + source, data={"Y": Z})
    return solution.evaluate(z=Z).constraints["c"].left


def tail(x, eps):
    return np.sort(x)[-round(eps * len(x)) :].mean()


def entropic(x, eps):
    def bound(u):
        return u * (special.logsumexp(x / u) - np.log(len(x) * eps))

    return optimize.minimize_scalar(bound, bounds=(1e-3, 9), options={"xatol": 1e-9}).fun


X = Z.sum(axis=1)
EXPRESSIONS = {
    "E[A @ z]": (Z @ A.T).mean(axis=0),
    "E[z @ A.T - cumsum(z)[1:]]": (Z @ A.T - Z.cumsum(axis=1)[:, 1:]).mean(axis=0),
    "E[sum(A * z, axis = 0)]": (A.sum(axis=0) * Z).mean(axis=0),
    "E[trace(outer(z)) + quad_form(z, diag([1, 2, 3]))]": (Z**2 @ [2, 3, 4]).mean(),
    "E[max(z[i]*i for i in range(3))]": (Z * [0, 1, 2]).max(axis=1).mean(),
    "E[norm(concat(z, 1), 3) + huber(z[-1], 1) - geo_mean(z)]": np.mean(
        ((Z**3).sum(axis=1) + 1) ** (1 / 3) + special.huber(1, Z[:, 2]) - Z.prod(axis=1) ** (1 / 3)
    ),
    "E[logsumexp(reshape(z, [1, 3]), axis = 1)]": special.logsumexp(Z, axis=1).mean(),
    "P[z[0] > 1 or not z[[1, 2]] <= 1.5]": ((Z[:, 0] > 1) | (Z[:, 1:] > 1.5).any(axis=1)).mean(),
    "CVaR(sum(z), [0.1, 0.5])": [tail(X, 0.1), tail(X, 0.5)],
    "VaR(sum(z), 0.1)": np.sort(X)[-5],
    "EVaR(sum(z), 0.2)": entropic(X, 0.2),
    "std(z) + variance(z)": Z.std(axis=0) + Z.var(axis=0),
    "mad_median(sum(z))": np.abs(X - np.median(X)).mean(),
    "OCE(sum(z), V)": np.log(np.exp(X).mean()) + 1,
    "shortfall(sum(z), U)": optimize.brentq(lambda t: np.maximum(X - t, 3 * (X - t)).mean(), 0, 9),
    "sup(z)": Z.max(axis=0),
}


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_expression_has_its_value(expression):
    assert left_side(expression) == pytest.approx(EXPRESSIONS[expression], rel=1e-8)


@pytest.fixture(scope="module")
def plan():
    return droc.solve(source=PLAN)


def test_constraints_and_recourse(plan):
    z = np.array([[0.5, 0.5], [1.5, 0.2], [0.0, 1.1], [1.0, 1.0]])
    found = plan.evaluate(z=pd.DataFrame(z, columns=["a", "b"]))
    assert found.objective == pytest.approx(3 - 2 / 10)
    assert list(found.constraints) == ["cover", "load", "line 6"]
    load = found.constraints["load"]
    assert load.slack == pytest.approx([-0.5, -0.2])
    assert (load.violation, load.worst_sample, load.share_violated) == (pytest.approx(0.5), 1, 0.5)
    assert found.constraints["cover"].share_violated == 0
    family = found.constraints["line 6"]
    assert family.left == pytest.approx(z.mean(axis=0) * [1, 2])
    assert (family.violation, family.share_violated) == (0, None)
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ({}, "no samples of `z`"),
        ({"zz": [[1, 2]]}, "no random variable `zz`"),
        ({"z": np.ones((2, 5))}, r"must have shape \(N, 2\)"),
        ({"z": np.ones((0, 2))}, "shape|no entries|empty"),
        ({"z": np.ones((4, 2)), "spare": [1, 2]}, "paired by row"),
        ({"z": [[1, np.inf]]}, "finite"),
    ],
)
def test_bad_samples_are_named(plan, samples, message):
    with pytest.raises(droc.DrocError, match=message):
        plan.evaluate(**samples)


def test_blocks_may_differ_in_length_unless_they_meet():
    blocks = "random a { 0 <= a <= 1 }\nrandom b { 0 <= b <= 1 }\n"
    apart = droc.solve(source=blocks + "evaluate sup(E[a] + E[b])")
    assert apart.evaluate(a=[1, 2], b=[3, 4, 8]).objective == pytest.approx(6.5)
    with pytest.raises(droc.DrocError, match="paired by row"):
        droc.solve(source=blocks + "evaluate sup(a + b)").evaluate(a=[1, 2], b=[3, 4, 8])
