"""`for ... if`, against Python's own comprehensions."""

import numpy as np
import pytest

import droc

ZONE, CAP = [0, 0, 1, 1, 0], [1, np.inf, 3, np.inf, 2]
PRELUDE = """
param zone = [0, 0, 1, 1, 0]
param cap = [1, inf, 3, inf, 2]
param if = 2
let near(i, j) = abs(i - j) <= 1 and not i == j
"""
CONDITIONS = {
    "i != j": lambda i, j: i != j,
    "i < j and zone[i] == zone[j]": lambda i, j: i < j and ZONE[i] == ZONE[j],
    "not (i > 1 or j >= 3)": lambda i, j: not (i > 1 or j >= 3),
    "0 < i <= j < if + 2": lambda i, j: 0 < i <= j < 4,
    "j < 4 and zone[j + 1] == zone[i]": lambda i, j: j < 4 and ZONE[j + 1] == ZONE[i],
    "cap[j] != inf": lambda i, j: CAP[j] != np.inf,
    "0.1*j == 0.3": lambda i, j: j == 3,
    "zone[j]": lambda i, j: ZONE[j],
    "near(i, j)": lambda i, j: abs(i - j) == 1,
    "[i, j] != [1, 2]": lambda i, j: (i, j) != (1, 2),
    "sum(zone[k] for k in range(j) if k != i) > 0": lambda i, j: sum(ZONE[:j]) > ZONE[i] * (i < j),
    "i > 7": lambda i, j: False,
}
FORMS = [
    "x[i, j] >= 1 for i in range(5) for j in range(5) if {}",
    "x[i, j:j + 1] >= 1 for i in range(5) for j in range(5) if {}",
    "sum(pos(1 - x[i, j]) for j in range(5) if {}) <= 0 for i in range(5)",
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("condition", CONDITIONS)
def test_just_the_rounds_that_pass_count(form, condition):
    source = f"{PRELUDE}var x[5, 5] >= 0\n{form.format(condition)}\nminimize sum(x)"
    solution = droc.solve(source=source)
    assert solution.status == "optimal" and not solution.warnings
    wanted = [[bool(CONDITIONS[condition](i, j)) for j in range(5)] for i in range(5)]
    assert solution["x"] == pytest.approx(np.array(wanted, dtype=float), abs=1e-6)


def test_facts_and_regimes_take_a_condition():
    solution = droc.solve(
        source="""random z[3] {
          0 <= z <= 9
          top: E[z[i]] <= i + 1 for i in range(3) if i != 1
          regime 0.5 for k in range(4) if k > 1 { z[1] <= k }
        }
        evaluate sup(E[sum(z)])"""
    )
    assert solution.objective == pytest.approx(1 + 2.5 + 3)
    assert all(report.verified for report in solution.verify())
    assert solution.dual("top") == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        ("x[i] >= 0 for i in range(2) if x[i] > 0", "must be a constant"),
        ("x[i] >= 0 for i in range(2) if range(2)", "one number"),
        ("x[0] >= 0 if 1 > 0", "at the end of a `for`"),
        ("sum(x[i] for i in range(2) if i != 0) != 1", "`!=` has no meaning"),
        ("x[i] >= 0 for i in range(2) if i != 0\nx[0] != 1", "`!=` has no meaning"),
    ],
)
def test_a_fault_is_named(statement, fault):
    with pytest.raises(droc.DrocError, match=fault):
        droc.compile(source=f"var x[2]\n{statement}")
