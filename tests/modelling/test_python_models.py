"""What is particular to Python: its errors, its loops, and NumPy and pandas objects."""

import inspect
import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from rebuilding import assert_same

import droc
import droc.modelling as dm
from droc.frontend.vocabulary import vocabulary
from droc.modelling import CVaR, E, P, stub, sup, wasserstein

NAMES = ["bonds", "stocks", "gold"]
RETURNS = pd.DataFrame(
    np.random.default_rng(1).normal([0.02, 0.06, 0.04], [0.01, 0.1, 0.05], (30, 3)),
    index=pd.date_range("2020-01-01", periods=30),
    columns=NAMES,
)


def line():
    return inspect.currentframe().f_back.f_lineno


def portfolio(returns=RETURNS):
    m = droc.Model()
    x, r = m.var("x", NAMES, lower=0), m.random("r", NAMES)
    m.assume(wasserstein(r, m.param("Y", returns), norm=1) <= m.param("radius", 0.01), label="ball")
    m.require(x.sum() == 1, label="budget")
    m.minimize(sup(E(-r @ x) + CVaR(-r @ x, 0.2)))
    return m, x


def value_at(point, expression, shape=3):
    """The value of `expression(x)` where x is the point."""
    m = droc.Model()
    x = m.var("x", shape, lower=point, upper=point)
    y = m.var("y", expression(x).shape)
    m.require(y == expression(x))
    return m.solve()[y]


def test_every_word_of_the_language_is_there_and_typed():
    assert all(callable(getattr(dm, word)) for word in vocabulary())
    assert stub.FILE.read_text("utf-8") == stub.stub(), "run python -m droc.modelling.stub"
    assert not {"range", "len"} & set(dm.__all__)


def test_a_solution_is_verified_priced_and_evaluated():
    m, x = portfolio()
    solution = m.solve(data={"radius": 0.02})
    assert solution[x] is solution["x"]
    assert [report.verified for report in solution.verify()] == [True]
    # The loss is Lipschitz with constant (1 + 1/0.2)*max(x).
    assert solution.dual("ball") == pytest.approx(6 * solution[x].max(), rel=1e-3)
    held_out = solution.evaluate(r=RETURNS).objective
    assert solution.objective == pytest.approx(held_out + 0.02 * 6 * solution[x].max())
    assert "wasserstein" in m.compile().explain().lower()


def test_tuning_takes_a_model():
    m, _ = portfolio()
    tuned = droc.tune(m, over={"radius": [0.02]}, samples={"r": "Y"}, folds=2)
    assert tuned.solution.objective == pytest.approx(m.solve(data={"radius": 0.02}).objective)


def test_a_sweep_on_workers_takes_a_model():
    m, _ = portfolio()
    table = droc.sweep(m, over={"radius": [0.0, 0.1]}, jobs=1).to_pandas()
    wanted = [m.solve(data={"radius": radius}).objective for radius in (0.0, 0.1)]
    assert list(table["objective"]) == pytest.approx(wanted)


def test_an_error_points_to_the_operator_in_python():
    m = droc.Model()
    x = m.var("x", 3)
    total, at = 2 * x + np.ones(4), line()
    total = total + 1
    m.minimize(total.sum())
    with pytest.raises(droc.DrocError, match="do not match") as caught:
        m.solve()
    assert (caught.value.line, caught.value.column) == (at, 17)
    assert f"{__file__}:{at}:17" in str(caught.value)
    assert f"| {' ' * 16}{'^' * 18}" in str(caught.value)


def test_a_diagnosis_and_a_warning_give_python_lines():
    m, first = droc.Model(), line()
    x, z = m.var("x", 2, lower=0), m.random("z", 2)
    m.assume(E(z) == 0, dm.cov(z) << np.eye(2))
    m.require(P((z[0] <= x[0]) & (z[1] <= x[1])) >= 0.9, using="bonferroni")
    assert m.compile().warnings[0].startswith(f"line {first + 3}: conservative")
    m.require(x.sum() <= 1)
    diagnosis = m.solve().diagnosis
    assert {first + 3, first + 5} <= set(diagnosis.lines)
    assert "m.require(x.sum() <= 1)" in str(diagnosis)


def test_code_without_a_file_still_has_lines():
    code = "m = droc.Model()\nx = m.var('x')\nm.minimize(-abs(x))\nm.solve()"
    with pytest.raises(droc.DrocError, match="convex") as caught:
        exec(code, {"droc": droc})
    assert caught.value.line == 3 and "abs(x)" in str(caught.value)


@pytest.mark.parametrize(
    ("slip", "spelling"),
    [
        (lambda m, x: 0 <= x <= 1, "(0 <= x) & (x <= 1)"),
        (lambda m, x: (x >= 0) <= 1, "(0 <= x) & (x <= 1)"),
        (lambda m, x: x >= 0 and x <= 1, "(a <= 0) & (b <= 0)"),
        (lambda m, x: x >= 0 or x <= 1, "(a <= 0) | (b <= 0)"),
        (lambda m, x: x >= 0 & x <= 1, "(a <= 0) & (b <= 0)"),
        (lambda m, x: 1 if x else 0, "for `if`"),
        (lambda m, x: max(x[0], 0), "droc.modelling.max"),
        (lambda m, x: min(x), "droc.modelling.min"),
        (lambda m, x: x in dm.rows([1, 2]), "z.in_(rows(Y))"),
        (lambda m, x: x ^ 2, "x**2"),
        (lambda m, x: math.exp(x[0]), "droc.modelling"),
        (lambda m, x: np.linalg.norm(x), "droc.modelling"),
        (lambda m, x: np.eye(2).dot(x), "A @ x"),
        (lambda m, x: E(x | (x >= 1)), "given="),
        (lambda m, x: P[(x >= 0) | (x >= 1)], "given="),
        (lambda m, x: x[np.array([True, False])], "flatnonzero"),
        (lambda m, x: x + np.array([1, np.nan]), "NaN"),
        (lambda m, x: m.require(1 <= 2), "just True"),
        (lambda m, x: m.require(x + 1), "compare it"),
        (lambda m, x: m.require(x <= 1, label="a\nminimize x"), "cannot be a label"),
        (lambda m, x: m.var("x"), "already declared"),
        (lambda m, x: m.var("E"), "cannot be a name"),
        (lambda m, x: m.var("y", 2.5), "not a size"),
        (lambda m, x: m.var("y", after=x), "stages"),
        (lambda m, x: m.var("y", adapts=x), "random variable"),
        (lambda m, x: m.assume(m.random("z") <= m.random("u")), "joint=z"),
    ],
)
def test_a_slip_is_refused_with_the_right_spelling(slip, spelling):
    m = droc.Model()
    with pytest.raises(droc.DrocError) as caught:
        slip(m, m.var("x", 2))
    error = caught.value
    assert spelling in " ".join([error.message, error.hint or "", *error.notes])
    assert error.line == slip.__code__.co_firstlineno


def test_a_variable_of_another_model_is_refused():
    m, other = droc.Model(), droc.Model()
    m.minimize(m.var("x", lower=0) + other.var("x", lower=1))
    with pytest.raises(droc.DrocError, match="another model"):
        m.solve()


POINT, A = np.array([1.0, 2.0, 4.0]), np.arange(15.0).reshape(5, 3)


@pytest.mark.parametrize(
    "expression",
    [
        lambda x: A @ x - x @ A.T / 2,
        lambda x: sp.csr_array(A) @ x,
        lambda x: np.float32(2) * x - POINT * x[::-1] + np.int64(1),
        lambda x: 1 - (2 - x[[2, 0]]) - -x[-1],
        lambda x: np.sum(A * x, axis=0) + np.dot(A, x)[1:4],
        lambda x: sum(x) + sum(c * own for c, own in zip(POINT, x, strict=True)),
        lambda x: x.reshape(3, 1).T.cumsum(axis=1).mean(),
    ],
)
def test_operators_mean_what_they_do_in_numpy(expression):
    assert value_at(POINT, expression) == pytest.approx(expression(POINT))


def test_pandas_objects_meet_by_name_on_either_side():
    prices = pd.Series({"gold": 100.0, "Bonds": 1.0, "stocks": 10.0})
    frame = RETURNS[["stocks", "gold", "bonds"]]
    for expression, wanted in [
        (lambda x: prices @ x + x @ prices, 842),
        (lambda x: prices * x - x + (prices - x), [0, 26, 492]),
        (lambda x: -frame @ x, -RETURNS.to_numpy() @ POINT),
        (lambda x: x[["gold", "stocks"]] * prices[["stocks", "gold"]], [400, 20]),
        (lambda x: x["gold"] * x.size + x[["stocks", "bonds"]], [14, 13]),
    ]:
        assert value_at(POINT, expression, RETURNS.columns) == pytest.approx(wanted)
    assert prices @ prices == 10101


def test_names_reach_the_solution_and_new_data():
    m, x = portfolio()
    solution = m.solve()
    assert list(solution.to_pandas(x).index) == NAMES
    shuffled = RETURNS[NAMES[::-1]]
    assert_same(portfolio(shuffled)[0].compile(), m.compile())
    assert_same(m.compile(data={"Y": shuffled[:20]}), portfolio(RETURNS[:20])[0].compile())


@pytest.mark.parametrize(
    ("term", "fault"),
    [
        (lambda m, x: pd.Series(1.0, ["gold", "bonds", "cash"]) @ x, "`x`"),
        (lambda m, x: pd.Series(1.0, NAMES) @ x[NAMES[::-1]], "an index lists"),
        (lambda m, x: (x + m.var("y", NAMES[::-1])).sum(), "another order"),
    ],
)
def test_names_that_could_be_matched_in_two_ways_are_refused(term, fault):
    m = droc.Model()
    m.minimize(term(m, m.var("x", NAMES)))
    with pytest.raises(droc.DrocError, match=fault):
        m.compile()


def test_large_data_are_held_by_reference_and_may_not_change_unseen():
    m, costs = droc.Model(), np.ones((200, 100))
    m.minimize((costs @ m.var("x", 100, lower=1)).sum())
    assert "minimize sum(costs @ x)" in str(m) and len(str(m)) < 100
    assert np.shares_memory(m.syntax_tree().data["costs"], costs)
    costs[0, 0] = 2
    with pytest.raises(droc.DrocError, match="changed in place"):
        m.compile()


def test_a_buffer_that_a_loop_refills_keeps_each_of_its_values(tmp_path):
    m, row = droc.Model(), np.zeros(20)
    x = m.var("x", 20, upper=np.where(np.arange(20) == 3, 1, np.inf))
    for k in range(20):
        row[:] = np.arange(20) == k
        m.require(row @ x <= k)
    m.maximize(x.sum())
    assert m.solve().objective == pytest.approx(190 - 2)
    m.save(tmp_path / "m.dro")
    assert_same(droc.compile(tmp_path / "m.dro"), m.compile())


def test_a_size_follows_new_data_until_python_has_used_it():
    m = droc.Model()
    y = m.param("y", [1.0, 2.0, 6.0])
    (count,) = y.shape
    m.minimize(m.var("u", count, lower=y).sum() / count)
    assert m.solve(data={"y": [1, 2]}).objective == pytest.approx(1.5)
    m.require(m.var("t") >= sum(y[k] for k in range(count)))
    with pytest.raises(droc.DrocError, match=r"declared as y\[3\]"):
        m.solve(data={"y": [1, 2, 3, 4]})


def test_a_sum_of_ten_thousand_terms():
    m, costs = droc.Model(), np.linspace(1, 2, 10_000)
    x = m.var("x", len(costs), lower=0)
    m.minimize(sum(cost * x[k] for k, cost in enumerate(costs)))
    assert np.array_equal(m.compile().c, costs)


def test_nesting_has_no_limit_and_is_still_audited():
    m = droc.Model()
    level = x = m.var("x", lower=0)
    for _ in range(600):
        level = 1 + dm.sum(0.5 * level)
    m.require(level + x >= 5)
    m.minimize(x)
    solution = m.solve()
    assert (solution.objective, solution.warnings) == (pytest.approx(3), [])


def test_a_shared_expression_is_written_once():
    m = droc.Model()
    double = x = m.var("x", lower=1)
    for _ in range(200):
        double = (double + double) / 2
    m.minimize(double + x)
    assert len(str(m)) < 200 * 100
    assert m.solve().objective == pytest.approx(2)


def test_printing():
    m = droc.Model()
    x, z = m.var("x", 2, lower=0), m.random("z", 2)
    m.assume(dm.norm(z, 1) <= m.param("rho", 0.5))
    loss = m.let("loss", -(z + [1, 2]) @ x)
    m.minimize(E(loss**2))
    assert str(m).splitlines() == [
        "var x[2] >= 0",
        "param rho = 0.5",
        "random z[2] {",
        "  norm(z, 1) <= rho",
        "}",
        "let loss = -(z + [1, 2]) @ x",
        "minimize E[loss^2]",
    ]
    assert repr(P(x[0] >= 1e-9)) == "P[x[0] >= 1e-09]"
    wanted = r"$\displaystyle \mathbb{P}\left[{x}_{0} \ge {1 \cdot 10^{-9}}\right]$"
    assert P(x[0] >= 1e-9)._repr_latex_() == wanted


def test_a_saved_model_takes_its_data_files_along(tmp_path):
    RETURNS.to_csv(tmp_path / "returns.csv")
    m, _ = portfolio(tmp_path / "returns.csv")
    program = m.compile()
    (tmp_path / "out").mkdir()
    m.save(tmp_path / "out/m.dro")
    (tmp_path / "returns.csv").unlink()
    assert_same(droc.compile(tmp_path / "out/m.dro"), program)
    with pytest.raises(droc.DrocError, match="cannot read"):
        m.save(tmp_path / "out/other.dro")
    assert sorted(file.name for file in (tmp_path / "out").iterdir()) == [
        "m.1.returns.csv",
        "m.dro",
    ]


def test_some_names_in_another_order_are_not_matched_by_position():
    def solved(pick):
        m = droc.Model()
        x = m.var("x", ["a", "b", "c"], lower=[0, 1, 2])
        m.minimize(pick(x) @ pd.Series({"c": 10.0, "b": 1.0}) + x["a"])
        return m.solve()

    with pytest.raises(droc.DrocError, match="in another order"):
        solved(lambda x: x[1:])
    assert solved(lambda x: x[["b", "c"]]).objective == pytest.approx(21)
