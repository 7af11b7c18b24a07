"""Expectations, risk measures and the worst case.

The forms as minima are from Postek, den Hertog and Melenberg, Table 2.
"""

from functools import partial
from typing import Protocol

import numpy as np

from droc.atoms.functions import ABS, EXP_OVER, MAX, QUAD_OVER_LIN, SQUARE
from droc.ir.atom import CONVEX, Atom
from droc.ir.expr import Expr


class Builder(Protocol):
    """What a form as a minimum may make: vectors of new decisions, and atoms entry by entry."""

    def variable(self, size: int) -> Expr: ...
    def nonnegative_variable(self, size: int) -> Expr: ...
    def apply(self, op: Atom, *args: Expr) -> Expr: ...


def _cvar(new: Builder, loss: Expr, eps: Expr) -> tuple[Expr, Expr]:
    t = new.variable(loss.size)
    return t, new.apply(MAX, Expr.side_by_side(loss - t, Expr.zeros(t.size))) / eps.constant


def _evar(new: Builder, loss: Expr, eps: Expr) -> tuple[Expr, Expr]:
    t, u = new.variable(loss.size), new.variable(loss.size)
    return t - u * (np.log(eps.constant) + 1), new.apply(EXP_OVER, loss - t, u)


def _std(new: Builder, loss: Expr) -> tuple[Expr, Expr]:
    t, y = new.variable(loss.size), new.nonnegative_variable(loss.size)
    return y / 4, new.apply(QUAD_OVER_LIN, loss - t, y)


def _deviation(penalty: Atom, new: Builder, loss: Expr) -> tuple[Expr, Expr]:
    return Expr.zeros(loss.size), new.apply(penalty, loss - new.variable(loss.size))


_measure = partial(Atom, arguments=("X",), is_functional=True)
_of_tail = partial(_measure, arguments=("X", "eps"), is_within_range=True)
_of_utility = partial(_measure, arguments=("X", "U"))

E = _measure("E", "The expectation.", is_within_range=True)
SUP = Atom(
    "sup",
    "The largest value over the ambiguity set.",
    ("X",),
    curvature=CONVEX,
    is_within_range=True,
)
VAR = _of_tail("VaR", "Value at risk: the least t with P(X > t) <= eps.")
CVAR = _of_tail(
    "CVaR",
    "Conditional value at risk: the mean of the worst fraction eps of the loss X.",
    as_minimum=_cvar,
    formula=r"\min_t t + \mathbb{E}[(X - t)_+] / \epsilon",
)
EVAR = _of_tail(
    "EVaR",
    "Entropic value at risk: the best Chernoff bound on VaR.",
    as_minimum=_evar,
    formula=r"\min_{t, u} t - u \log \epsilon + \mathbb{E}[u e^{(X - t)/u} - u]",
)
VARIANCE = _measure(
    "variance",
    "The variance.",
    least=0,
    as_minimum=partial(_deviation, SQUARE),
    formula=r"\min_t \mathbb{E}[(X - t)^2]",
)
STD = _measure(
    "std",
    "The standard deviation.",
    least=0,
    as_minimum=_std,
    formula=r"\min_{t, y} y/4 + \mathbb{E}[(X - t)^2] / y",
)
MAD_MEDIAN = _measure(
    "mad_median",
    "The mean absolute deviation from the median.",
    least=0,
    as_minimum=partial(_deviation, ABS),
    formula=r"\min_t \mathbb{E}|X - t|",
)
COV = _measure("cov", "The covariance matrix of a vector, in a fact.")
SHARPE = _measure("sharpe", "The Sharpe ratio E[X] / std(X) of a return X.")
OCE = _of_utility("OCE", "The optimised certainty equivalent: the least t + E[U(X - t)].")
SHORTFALL = _of_utility("shortfall", "Shortfall risk: the least t with E[U(X - t)] <= 0.")
CE = _of_utility("CE", "The certainty equivalent: the c with U(c) = E[U(X)].")
