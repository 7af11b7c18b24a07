"""Each claim in the table of atoms, against the atom's values."""

import pickle

import numpy as np
import pytest

from droc.algebra import build
from droc.atoms import functions
from droc.atoms.table import BUILT_IN
from droc.certificate.check.functions import FUNCTIONS as CHECKED
from droc.frontend.facts import FACT_NAMES
from droc.frontend.functions import FUNCTIONS
from droc.frontend.vocabulary import vocabulary
from droc.ir.atom import CONCAVE, CONVEX, Trend
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols

MEMBERS = {
    functions.POWER: (-2.0, -1.0, 0.5, 1.5, 2.0, 3.0, 4.0),
    functions.NORM: (2.0, 3.0),
    functions.SUM_LARGEST: ((2, 3),),
    functions.POWER_OVER: (1.5,),
    functions.WEIGHTED_MEAN: (0.3,),
}
CURVED = [op for op in BUILT_IN.values() if op.has_values and op.trends]
CURVED += [family.at(p) for family, params in MEMBERS.items() for p in params]


def arguments(op, seed):
    random = np.random.default_rng(seed)
    if op in (functions.LOG_DET, functions.LAMBDA_MAX):
        roots = random.normal(size=(50, 3, 5))
        return [(roots @ roots.swapaxes(1, 2)).reshape(50, 9)]
    widths = [3 if op.reduces else 1] + [1] * (len(op.arguments) - 1)
    return [random.uniform(0.2, 3, (50, width)) for width in widths]


@pytest.mark.parametrize("op", CURVED, ids=str)
def test_the_properties_agree_with_the_values(op):
    a, b = arguments(op, 0), arguments(op, 1)
    values = op.value(*a)
    assert (values >= op.least).all()
    if op is functions.HUBER:
        b[1] = a[1]  # delta is a constant
    gap = (values + op.value(*b)) / 2 - op.value(*((x + y) / 2 for x, y in zip(a, b, strict=True)))
    assert ({CONVEX: 1, CONCAVE: -1}[op.curvature] * gap >= -1e-12).all()
    if op.degree is not None:
        assert op.value(*(3 * x for x in a)) == pytest.approx(3**op.degree * values)
    for k, trend in enumerate(op.trends):
        change = op.value(*(x + 0.1 * (j == k) for j, x in enumerate(a))) - values
        assert trend is Trend.NONE or (change * (-1 if trend is Trend.DOWN else 1) >= 0).all()
    if op.is_even:
        assert op.value(-a[0], *a[1:]) == pytest.approx(values)
    if op.pieces:
        assert op.pieces(Expr.of(a[0] - 1)).constant.max(axis=1) == pytest.approx(
            op.value(a[0] - 1)
        )
    if op.slopes and op is not functions.EXP:
        for side, slope in zip((-1, 1), op.slopes(*(x[:, 0] for x in a[1:])), strict=True):
            far = side * op.value(np.full((50, 1), side * 1e9), *a[1:]) / 1e9
            assert far.clip(-1e6, 1e6) == pytest.approx(np.clip(slope, -1e6, 1e6), abs=1e-6)
    if op.conjugate:
        y, limit = op.conjugate(*map(Expr.of, a))
        y = y.constant[: len(values), None]
        s = np.minimum(a[0] / y, np.inf if limit is None else limit[:, None])
        assert (2 * s * a[0] - y * s * s).sum(axis=1) == pytest.approx(values)


def test_a_member_of_a_family_keeps_its_identity_in_a_pickle():
    symbols = Symbols()
    ids = build.square(symbols, symbols.variable(2)).symbols()
    copy = pickle.loads(pickle.dumps(symbols))
    assert copy.is_op(ids, functions.SQUARE).all() and copy.is_op(ids, functions.POWER).all()
    assert not copy.is_op(ids, functions.POWER.at(4.0)).any()


def test_the_checker_has_its_own_value_for_each_function():
    assert CHECKED.keys() == FUNCTIONS.keys()


def test_each_name_is_described():
    words = vocabulary()
    assert {*FUNCTIONS, *FACT_NAMES, "E", "P", "sup", "inf", "CVaR", "OCE"} <= words.keys()
    assert all(word.summary.endswith(".") and "\n" not in word.summary for word in words.values())
    assert words["norm"].signature == "norm(x[, p][, axis])"
    assert words["rel_entr"].signature == "rel_entr(x, y)"
    assert words["max"].signature == "max(...[, axis])"
