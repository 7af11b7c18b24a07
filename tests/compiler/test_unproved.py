"""A conservative rule that fails says nothing about the model, and the user is told so."""

import pytest

import droc

# Two rows that always hold or fail together need no split of the tail.
JOINT = """random z { E[z] == 0; std(z) <= 1 }
var t <= 3.5
P[z <= t and 2*z <= 2*t] >= 0.9"""
GROWING = "random z[2] { E[z] == 0; E[z^4] <= 1 }\nevaluate sup(E[sum(z)^2])"


@pytest.mark.parametrize(
    ("source", "status", "rule"),
    [
        (
            JOINT + " using bonferroni",
            "infeasible",
            '"split the tail equally over the rows" (line 3)',
        ),
        (GROWING, "unbounded", "(line 2)"),
    ],
)
def test_the_rule_is_named(source, status, rule):
    solution = droc.solve(source=source)
    assert (solution.status, solution.guarantee) == (status, "conservative")
    assert "proves nothing about the model" in solution.warnings[-1]
    assert rule in solution.warnings[-1] and rule in str(solution)
    assert "proves nothing" in str(solution).splitlines()[1]


def test_an_exact_failure_has_no_such_warning():
    assert droc.solve(source=JOINT).status == "optimal"
    solution = droc.solve(source=JOINT + "\nt <= 2")
    assert (solution.status, solution.warnings) == ("infeasible", [])
