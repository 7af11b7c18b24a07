"""The mean of a convex quadratic under a covariance, against a distribution that has it."""

import numpy as np
import pytest

import droc

ROOT, MU = np.array([[2e3, 0], [3e-3, 1e-3]]), np.array([5e6, -0.4])
POINTS = MU + 2**0.5 * np.vstack([ROOT.T, -ROOT.T])
A, X = np.array([[1e-3, 400], [-2e-3, 900]]), np.array([1.5, -2.0])
GAP = (POINTS - MU) @ A.T
LOSSES = {
    "sum_squares(e - x)": ((GAP - X) ** 2).sum(axis=1),
    "[2, 3] @ (x*e + 1)^2 + e[0]": (X * GAP + 1) ** 2 @ [2, 3],
    "sum_squares(1 - x*sum(e))": ((1 - X * GAP.sum(axis=1)[:, None]) ** 2).sum(axis=1),
    "(x @ e - 4)^2 + sum_squares(e)": (GAP @ X - 4) ** 2 + (GAP**2).sum(axis=1),
    "quad_over_lin(e + x, x[0])": ((GAP + X) ** 2).sum(axis=1) / X[0],
}


def solved(loss, relation="<<"):
    source = f"""param mu; param S; param A
    var x[2]; x == {X.tolist()}
    random z[2] {{ E[z] == mu; cov(z) {relation} S }}
    let e = A @ (z - mu)
    minimize E[{loss}]"""
    return droc.solve(source=source, data={"mu": MU, "S": ROOT @ ROOT.T, "A": A})


@pytest.mark.parametrize("relation", ["<<", "=="])
@pytest.mark.parametrize("loss", LOSSES)
def test_it_needs_no_matrix_inequality(loss, relation):
    solution = solved(loss, relation)
    assert (solution.guarantee, solution.problem_class) == ("exact", "SOCP")
    assert solution.objective == pytest.approx(LOSSES[loss].mean(), rel=1e-6)


def test_a_hinge_beside_it_gets_scarfs_bound():
    solution = solved("sum_squares(e - x) + pos(e[0] - 1)")
    wanted = LOSSES["sum_squares(e - x)"].mean() + (np.sqrt(GAP[:, 0].var() + 1) - 1) / 2
    assert (solution.problem_class, solution.objective) == ("SOCP", pytest.approx(wanted, rel=1e-6))
    assert all(report.verified for report in solution.verify())


def test_a_concave_term_may_leave_the_covariance_unused():
    assert solved("e[0]^2 - 3*abs(e[0])").objective < GAP[:, 0].var() + 1e-4
    assert solved("(e[0] - x[0])^2 - 2*e[0]^2").objective == pytest.approx(X[0] ** 2, rel=1e-5)


def test_a_family_of_margins_on_a_stretched_sum():
    """Each row's deviation is that of share*sum(w) + w[i], in two columns."""
    covariance, share = np.array([[4, 1, 0], [1, 2, -1], [0, -1, 3]]), np.array([0.5, -2, 0])
    solution = droc.solve(
        source=f"""var share[3]; var top[3]; share == {share.tolist()}
        random w[3] {{ E[w] == 7; cov(w) << {covariance.tolist()} }}
        P[share[i]*sum(w) + w[i] <= top[i]] >= 0.9 for i in range(3)
        minimize sum(top)"""
    )
    slopes = share[:, None] + np.eye(3)
    deviations = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    assert solution["top"] == pytest.approx(7 * slopes.sum(axis=1) + 3 * deviations, rel=1e-6)
