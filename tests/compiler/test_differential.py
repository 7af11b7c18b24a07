"""Seeded random models, written off centre and in odd units, against SciPy's `linprog`.

A model is drawn in natural units. Its oracle enumerates the integers and the corners of a support,
and takes a worst-case distribution from a primal linear program over a grid that holds every kink.
To try more seeds: python tests/compiler/test_differential.py FIRST COUNT
"""

import sys
from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import droc

TOLERANCE = 2e-5
SEEDS = range(5)


@dataclass(frozen=True)
class Drawn:
    """`value` is the least objective in natural units: inf if there is no feasible point."""

    source: str
    value: float
    unit: float


def text(value):
    return f"({np.asarray(value, dtype=float).tolist()})"


def odd_units(random, count=None):
    return 10.0 ** random.choice([-6, -3, 0, 0, 0, 2, 5, 9], count)


def disguise(random, name, count):
    """The text of a vector in natural units; and the origin and units of the vector `name`."""
    unit = odd_units(random, count)
    zero = unit * random.choice([0, 0, 0, 50, -1e4], count)
    return f"({name} - {text(zero)})/{text(unit)}", zero, unit


def in_odd_units(random, left, relation, right):
    unit = odd_units(random)
    return f"{unit}*({left}) {relation} {text(unit * right)}"


def decisions(random, count):
    lines = [f"var v[{count}]", f"let x = {disguise(random, 'v', count)[0]}", "0 <= x <= 6"]
    return lines + ["sum(x) <= 1e9"] * random.integers(2)


def outcomes(random, facts):
    """A block about z. `facts` may use `points(Y)`, which are rows of Y in the block's units."""
    natural, zero, unit = disguise(random, "w", 2)
    facts = [*facts, *["-1e9 <= z <= 1e9"] * random.integers(2)]
    points = f"let points(Y) = {text(zero)} + {text(unit)}*Y"
    return [points, "random w[2] {", f"let z = {natural}", *facts, "}", f"let z = {natural}"]


def finished(random, lines, objective, value):
    unit = odd_units(random)
    return Drawn("\n".join([*lines, f"minimize {unit}*({objective})"]), value, unit)


def least(cost, rows, limits, bounds, **equalities):
    result = linprog(cost, rows, limits, bounds=bounds, **equalities)
    assert result.status in (0, 2), result.message
    return result.fun if result.status == 0 else np.inf


def linear_rows(random, count):
    """Now and then they have no solution."""
    rows = random.integers(-4, 5, (3, count))
    return rows, rows @ random.uniform(1, 5, count) + random.uniform(-4, 3, 3)


def linear(random):
    """With a large penalty on a row that can be met."""
    rows, limits = linear_rows(random, 3)
    cost = random.integers(-5, 6, 3)
    lines = decisions(random, 3) + ["var short >= 0", "x[0] + short >= 1"]
    lines += [
        in_odd_units(random, f"{text(a)} @ x", "<=", b) for a, b in zip(rows, limits, strict=True)
    ]
    bounds, penalty = [(1, 6), (0, 6), (0, 6)], random.choice([1e4, 1e7])
    value = least(cost, rows, limits, bounds)
    if np.isinf(value):
        lines.append("short <= 0")
    return finished(random, lines, f"{text(cost)} @ x + {penalty}*short", value)


def fixed_charges(random):
    rows, limits = linear_rows(random, 3)
    cost, charge = random.integers(-5, 6, 3), random.integers(1, 15, 3)
    lines = decisions(random, 3) + ["var on[3] binary", f"x <= {random.choice([6, 1e5, 1e9])}*on"]
    lines += [
        in_odd_units(random, f"{text(a)} @ x", "<=", b) for a, b in zip(rows, limits, strict=True)
    ]
    value = min(
        charge @ on + least(cost, rows, limits, [(0, 6 * k) for k in on])
        for on in product([0, 1], repeat=3)
    )
    return finished(random, lines, f"{text(cost)} @ x + {text(charge)} @ on", value)


def robust(random):
    """Rows that are affine in z hold on a box or a diamond if they hold at its corners."""
    support, corners = [
        ("abs(z) <= 1", list(product([-1, 1], repeat=2))),
        ("norm(z, 1) <= 1", [(1, 0), (-1, 0), (0, 1), (0, -1)]),
    ][random.integers(2)]
    rows, limits = linear_rows(random, 2)
    limits, cost = limits + 3, random.integers(-5, 6, 2)
    sway = random.integers(-2, 3, (3, 2, 2)) / 4
    lines = decisions(random, 2) + outcomes(random, [support])
    lines += [
        in_odd_units(random, f"({text(a)} + {text(d)} @ z) @ x", "<=", b)
        for a, d, b in zip(rows, sway, limits, strict=True)
    ]
    at_corners = np.vstack([rows + sway @ corner for corner in corners])
    value = least(cost, at_corners, np.tile(limits, len(corners)), (0, 6))
    return finished(random, lines, f"{text(cost)} @ x", value)


GRID = np.array(list(product(range(7), repeat=2)), dtype=float)


@dataclass(frozen=True)
class Ambiguity:
    """Weights q >= 0 on `points`, with `rows @ q <= limits` and `equal @ q == totals`."""

    facts: list
    points: np.ndarray
    rows: np.ndarray
    limits: np.ndarray
    equal: np.ndarray
    totals: np.ndarray


def mean_facts(random, points, support):
    """Facts that some distribution on the points meets with room to spare."""
    member, centre = random.dirichlet(np.ones(len(points))), random.integers(2, 5, 2)
    known = [(f"E[abs(z[{k}] - {centre[k]})]", abs(points[:, k] - centre[k])) for k in range(2)]
    known += [("E[z[0]]", points[:, 0]), ("E[-z[1]]", -points[:, 1])]
    known += [("-P[1 <= z <= 5]", -1.0 * (abs(points - 3) <= 2).all(axis=1))]
    chosen = [known[k] for k in random.permutation(5)[:3]]
    rows = np.array([row for _, row in chosen])
    limits = rows @ member + 0.05
    facts = [in_odd_units(random, f, "<=", b) for (f, _), b in zip(chosen, limits, strict=True)]
    return Ambiguity([support, *facts], points, rows, limits, np.ones((1, len(points))), [1])


def moments(random):
    return mean_facts(random, GRID, "0 <= z <= 6")


def scenarios(random):
    points = random.permutation(GRID)[:8] + 0.25
    return mean_facts(random, points, f"w in rows(points({text(points)}))")


def wasserstein(random):
    """The weights are a transport plan, from each sample to each point of the grid."""
    samples, radius = random.permutation(GRID)[:3], random.uniform(0.1, 2)
    distance = abs(GRID - samples[:, None]).sum(axis=2).reshape(1, -1)
    facts = ["0 <= z <= 6", f"wasserstein(z, {text(samples)}, norm = 1) <= {radius}"]
    sources = np.kron(np.eye(3), np.ones(len(GRID)))
    return Ambiguity(facts, np.tile(GRID, (3, 1)), distance, [radius], sources, [1 / 3] * 3)


def whole_orders(draw_set):
    """Two orders of 0, 2 or 4 units, against the worst mean of a convex cost of shortage."""

    def draw(random):
        known, cost = draw_set(random), random.uniform(0.2, 1.5, 2)
        price = random.integers(1, 4, 2)

        def total(order):
            loss = np.maximum((price * (known.points - order)).max(axis=1), 0)
            equalities = {"A_eq": known.equal, "b_eq": known.totals}
            return cost @ order - least(-loss, known.rows, known.limits, (0, None), **equalities)

        lines = ["var packs[2] integer >= 0, <= 2", *outcomes(random, known.facts)]
        shortage = f"pos(max({text(price)}*(z - 2*packs)))"
        value = min(total(np.array(order)) for order in product([0, 2, 4], repeat=2))
        return finished(random, lines, f"{text(2 * cost)} @ packs + sup(E[{shortage}])", value)

    return draw


def bound(draw_set):
    """The worst probability of a closed box, whose faces lie on the grid."""

    def draw(random):
        known, low = draw_set(random), random.integers(2, 6, 2)
        inside = 1.0 * (known.points >= low).all(axis=1)
        equalities = {"A_eq": known.equal, "b_eq": known.totals}
        value = -least(-inside, known.rows, known.limits, (0, None), **equalities)
        lines = ["var cap", *outcomes(random, known.facts), f"sup(P[z >= {text(low)}]) <= cap"]
        return finished(random, lines, "cap", value)

    return draw


KINDS = {"linear": linear, "fixed charges": fixed_charges, "robust": robust}
for draw_set in (moments, scenarios, wasserstein):
    KINDS[f"{draw_set.__name__}, orders"] = whole_orders(draw_set)
    KINDS[f"{draw_set.__name__}, probability"] = bound(draw_set)


def fault(kind, seed):
    """What is wrong with droc's answer, if anything."""
    drawn = KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind)]))
    solution = droc.solve(source=drawn.source)
    if np.isinf(drawn.value):
        is_right = solution.status == "infeasible"
    else:
        expected = pytest.approx(drawn.value, rel=TOLERANCE, abs=TOLERANCE)
        claim = solution.status, solution.guarantee
        is_right = claim == ("optimal", "exact") and solution.objective / drawn.unit == expected
    truth = drawn.value * drawn.unit
    return None if is_right else f"{kind}, seed {seed}: {solution!r}, not {truth}\n{drawn.source}"


@pytest.mark.parametrize("kind", KINDS)
def test_droc_agrees_with_linprog(kind):
    assert [found for seed in SEEDS if (found := fault(kind, seed))] == []


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    for seed, kind in product(range(first, first + count), KINDS):
        if found := fault(kind, seed):
            print(found, end="\n\n")
