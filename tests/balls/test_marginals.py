"""Marginal laws and balls, against a linear program over all the combinations."""

import itertools

import numpy as np
import pytest
from balls.transport import solved
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

import droc

CENTRE, UNIT = np.array([4000, -0.2, 7]), np.array([30, 0.001, 1])
LAWS = "param Y[N, n]\nrandom z[n] { z[j] ~ empirical(Y[:, j]) for j in range(n) }\n"
PIECES = "param A[k, n]\nparam b[k]\nevaluate sup(E[max(A @ z + b)])"


def over_couplings(columns, gain):
    choices = np.array(list(itertools.product(*(range(len(column)) for column in columns))))
    points = np.column_stack([column[choices[:, j]] for j, column in enumerate(columns)])
    rows = [choices[:, j] == i for j, column in enumerate(columns) for i in range(len(column))]
    masses = [1 / len(column) for column in columns for _ in column]
    return -linprog(-gain(points), A_eq=np.array(rows, dtype=float), b_eq=masses).fun


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_laws_agree_with_the_best_coupling(seed):
    rng = np.random.default_rng(seed)
    plain, slopes, levels = rng.normal(size=(6, 3)), rng.normal(size=(3, 3)), rng.normal(size=3)
    A = slopes / UNIT
    solution = solved(LAWS + PIECES, Y=CENTRE + UNIT * plain, A=A, b=levels - A @ CENTRE)
    best = over_couplings(list(plain.T), lambda points: (points @ slopes.T + levels).max(axis=1))
    assert (solution.objective, solution.guarantee) == (approx(best, abs=1e-6), "exact")
    assert solution.verify()[0].verified


@pytest.mark.parametrize("order", [1, "inf"])
def test_balls_around_a_sum_move_every_column_up(order):
    plain = np.random.default_rng(1).normal(size=(5, 3))
    source = f"""param Y[N, n]; param c[n]; param u[n]
    random z[n] {{ wasserstein(z[j], Y[:, j], order = {order}) <= 0.1*u[j] for j in range(n) }}
    evaluate sup(CVaR(sum((z - c)/u), 0.4))"""
    solution = solved(source, Y=CENTRE + UNIT * plain, c=CENTRE, u=UNIT)
    tails = np.sort(plain, axis=0)[-2:].mean(axis=0).sum()
    assert solution.objective == approx(tails + 0.3 / (0.4 if order == 1 else 1), rel=1e-6)
    assert solution.guarantee == "exact" and solution.verify()[0].verified


def test_the_size_is_linear_in_the_components():
    def size(count):
        Y = np.random.default_rng(0).normal(size=(10, count))
        data = {"Y": Y, "A": np.outer([1, -2], np.ones(count)), "b": [0, 1]}
        return droc.compile(source=LAWS + PIECES, data=data).A.nnz

    assert size(24) <= 2.1 * size(12)


@pytest.mark.parametrize("fact", ["z[j] ~ empirical(Y[:, j])", "wasserstein(z[j], Y[:, j]) <= 1"])
def test_a_loss_that_needs_every_combination_meets_a_limit(fact):
    source = f"param Y[N, n]; random z[n] {{ {fact} for j in range(n) }}; evaluate sup(E[norm(z)])"
    with pytest.raises(droc.DrocError, match="limit on combinations"):
        droc.compile(source=source, data={"Y": np.random.default_rng(0).normal(size=(10, 12))})
