"""One model of each family, written in other units or with words that say nothing.

Each is stated in natural units, in decisions x and outcomes z. What droc is given are v and w, of
which one component may be shifted and rescaled. Value and guarantee must stay as they are.
"""

from dataclasses import dataclass
from functools import cache

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import droc

TEMPLATE = """
param v_unit[2]; param v_zero[2]; param w_unit[2]; param w_zero[2]; param k; param M
param Y = [[0.5, 1], [-1, 0.25], [2, -1.5], [0, 0.5], [-0.25, -0.75]]
let W = w_zero + w_unit*Y
var v[2]
let x = (v - v_zero)/v_unit
{block}
-3 <= x <= 4
{rows}
minimize {scale}*({objective} + {constant})
"""
BLOCK = "random w[2] {{\nlet z = (w - w_zero)/w_unit\n{facts}\n}}\nlet z = (w - w_zero)/w_unit"


@dataclass(frozen=True)
class Family:
    """`k` multiplies a row that binds, and `M` is a big M. `implied` follows from the facts."""

    facts: str = ""
    objective: str = "[0.4, 0.7] @ x + sup(E[pos(z[0] - x[0]) + 2*pos(z[1] - x[1])])"
    rows: str = "k*(x[0] - x[1]) >= k*0.75"
    implied: str = "E[z[0] - z[1]] <= 50"
    bounded: bool = True  # whether a far box may be stated, and then says nothing


BOX, MEANS = "-3 <= z <= 4", "E[z] == [0.25, 0]"
CHANCE = {
    "objective": "[0.4, 0.7] @ x",
    "rows": "k*(x[0] - x[1]) >= k*0.75\nP[k*(z[0] + 0.5*z[1]) <= k*sum(x)] >= 0.75",
}
ROBUST = {
    "objective": "[0.4, 0.7] @ x",
    "rows": "k*((1 + 0.1*z) @ x) >= k*(1 + z[0])\nx[1] >= 0.5*z[1]",
    "implied": "z[0] - z[1] <= 50",
}
TAIL = {"objective": "x[0] + sup(P[z[0] + z[1] > 2])"}
FAMILIES = {
    "linear": Family(objective="[1, 3] @ x", rows="k*([2, 1] @ x) >= k\nx[0] - x[1] <= 2"),
    "conic": Family(objective="exp(-x[0]) + (x[1] - 2)^2", rows="k*norm(x) <= k*1.5"),
    "power": Family(objective="-sqrt(x[0] + 1) - x[1]", rows="k*sum((x - 0.5)^4) <= k"),
    "semidefinite": Family(objective="[1, 2] @ x", rows="k*[[x[0], 1], [1, x[1]]] >> 0"),
    "integer": Family(
        objective="[1, 2] @ x + [3, 0.5] @ on",
        rows="var on[2] binary\n0 <= x <= M*on\nk*sum(x) >= k*1.5",
    ),
    "integer cone": Family(
        objective="norm(x - [2.6, 1.5]) + 0.3*n + 2*on",
        rows="var n integer; var on binary\nk*x[0] <= k*n\nx[1] <= M*on",
    ),
    "robust polytope": Family("abs(z) <= 1; abs(z[0] + z[1]) <= 1.5", **ROBUST),
    "robust ellipsoid": Family("norm([[1, 0], [0.3, 1]] @ z) <= 1", **ROBUST),
    "deviations": Family(f"{BOX}; {MEANS}; E[abs(z)] <= [1, 0.5]"),
    "covariance": Family(f"{MEANS}; cov(z) << [[1, 0.3], [0.3, 0.5]]", bounded=False),
    "variances in a box": Family(f"{BOX}; {MEANS}; std(z) <= [1, 0.5]"),
    "confidence sets": Family(f"{BOX}; P[abs(z) <= 1] >= 0.8; P[abs(z) <= 2] >= 0.95"),
    "wasserstein": Family(f"{BOX}; wasserstein(z, Y, norm = 1) <= 0.3"),
    "wasserstein of order 2": Family("wasserstein(z, Y, order = 2) <= 0.3", bounded=False),
    "empirical": Family("w ~ empirical(W)", "0.5*sum(x) + CVaR(sum(pos(z - x)), 0.4)"),
    "scenarios": Family("w in rows(W); E[z[0]] <= 0.3; E[z[1]^2] <= 0.8"),
    "divergence": Family("w in rows(W); kl(w) <= 0.1"),
    "regimes": Family(
        f"regime 0.7 {{ {BOX}; {MEANS}; E[abs(z)] <= 0.5 }}\nregime 0.3 {{ 0 <= z <= 2 }}"
    ),
    "symmetry": Family(f"symmetric(w, center = w_zero); {BOX}; E[abs(z)] <= [1, 0.5]"),
    "mode": Family(
        f"unimodal(w, mode = w_zero); {MEANS}; cov(z) << [[1, 0.3], [0.3, 0.5]]",
        bounded=False,
        **CHANCE,
    ),
    "density": Family(
        "w ~ sos_density(uniform(w_zero - 2*w_unit, w_zero + 3*w_unit), degree = 2); " + MEANS,
        bounded=False,
        **TAIL,
    ),
    "probability": Family(f"{BOX}; {MEANS}; E[abs(z)] <= [1, 0.5]", **TAIL),
    "chance": Family(f"{MEANS}; cov(z) << [[1, 0.3], [0.3, 0.5]]", bounded=False, **CHANCE),
    "chance in a box": Family(f"{BOX}; {MEANS}; E[abs(z)] <= [1, 0.5]", **CHANCE),
}
NATURAL = {"v_unit": 1, "v_zero": 0, "w_unit": 1, "w_zero": 0, "k": 1, "M": 10}


def solved(family, fact="", row="", scale=1.0, constant=0.0, **data):
    """The value in natural units, and the guarantee."""
    source = TEMPLATE.format(
        block=BLOCK.format(facts=f"{family.facts}\n{fact}") if family.facts else "",
        rows=f"{family.rows}\n{row}",
        objective=family.objective,
        scale=scale,
        constant=constant,
    )
    solution = droc.solve(source=source, data=NATURAL | data)
    assert solution.status == "optimal", f"{solution}\n{source}"
    return solution.objective / scale - constant, solution.guarantee


natural = cache(solved)


def assert_unchanged(family, **changes):
    value, guarantee = natural(family)
    room = 1e-5 * max(1, abs(value))
    assert solved(family, **changes) == (pytest.approx(value, abs=room), guarantee)


def each(chosen=lambda family: True):
    names = [name for name, family in FAMILIES.items() if chosen(family)]
    return pytest.mark.parametrize("family", [FAMILIES[name] for name in names], ids=names)


def quick(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, phases=[Phase.generate])


def powers_of_ten(*exponents):
    """The first is Hypothesis's simplest example, so it should be a hard one."""
    return st.sampled_from([10.0**exponent for exponent in exponents])


def at(component, value, elsewhere):
    return [value if k == component else elsewhere for k in range(2)]


UNITS = powers_of_ten(9, -6, 6, -3, 3)
SHIFTS = st.sampled_from([1e4, 0.0, -1e6, 300.0])  # in the component's own units
FAR = powers_of_ten(9, 6, 12)
COMPONENTS = st.integers(0, 1)
RANDOM = each(lambda family: family.facts)


@each()
@quick(2)
@given(COMPONENTS, UNITS, SHIFTS)
def test_a_decision_in_other_units(family, component, unit, shift):
    assert_unchanged(family, v_unit=at(component, unit, 1), v_zero=at(component, shift * unit, 0))


@RANDOM
@quick(2)
@given(COMPONENTS, UNITS, SHIFTS)
def test_an_outcome_in_other_units(family, component, unit, shift):
    assert_unchanged(family, w_unit=at(component, unit, 1), w_zero=at(component, shift * unit, 0))


@each()
@quick(2)
@given(UNITS, UNITS)
def test_a_row_and_the_objective_in_other_units(family, k, scale):
    assert_unchanged(family, k=k, scale=scale)


@each()
@quick(1)
@given(st.sampled_from([-1e9, 1e3, 1e6]))
def test_a_constant_in_the_objective(family, constant):
    assert_unchanged(family, constant=constant)


@each()
@quick(2)
@given(FAR, st.sampled_from(["-{0} <= x <= {0}", "norm(x) <= {0}", "sum(x) <= {0}"]))
def test_a_far_bound_on_the_decisions(family, far, row):
    assert_unchanged(family, row=row.format(far))


@each(lambda family: family.facts and family.bounded)
@quick(2)
@given(FAR, st.sampled_from(["-{0} <= z <= {0}", "z[0] - z[1] <= {0}"]))
def test_a_far_bound_on_the_outcomes(family, far, fact):
    assert_unchanged(family, fact=fact.format(far))


@RANDOM
@quick(1)
@given(UNITS)
def test_a_redundant_fact(family, unit):
    left, right = family.implied.split("<=")
    assert_unchanged(family, fact=f"{unit}*({left}) <= {unit}*{right}")


@each(lambda family: "M*" in family.rows)
@quick(4)
@given(powers_of_ten(9, 3, 6, 12), UNITS)
def test_a_big_m_grows(family, big, k):
    assert_unchanged(family, M=big, k=k)


def test_a_square_of_scenarios_far_from_zero():
    assert_unchanged(FAMILIES["scenarios"], w_unit=[1, 1e-6], w_zero=[0, -1])


def test_a_far_box_around_an_ellipsoid():
    assert_unchanged(FAMILIES["robust ellipsoid"], fact="-1e9 <= z <= 1e9")


def test_a_decision_far_from_zero_under_a_divergence():
    assert_unchanged(FAMILIES["divergence"], v_unit=[1, 1e9], v_zero=[0, -1e15])
