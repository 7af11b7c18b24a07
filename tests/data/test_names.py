"""Names on sizes: matching inputs, indexing, and held-out samples."""

import numpy as np
import pandas as pd
import pytest

import droc
from droc.api import model_of

RETURNS = pd.DataFrame(
    {"bonds": [1.0, 2, 3], "stocks": [9.0, -3, 6], "gold": [0.0, 1, 2]},
    pd.date_range("2024-01-01", periods=3),
)
ASSETS = ("bonds", "stocks", "gold")
PORTFOLIO = """param Y[N, n]
var x[n] >= 0
sum(x) == 1
random r[n] { r ~ empirical(Y) }
maximize E[r @ x]
"""


def model(text, **data):
    return model_of(None, text + "\nvar idle", data)


def series(names):
    return pd.Series(np.arange(1.0, len(names.split(",")) + 1), names.split(","))


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        ("c,a,b b", [2, 3, 1]),
        (" BB ,C,A", [3, 1, 2]),
        ("p,q,r", [1, 2, 3]),
        ("c,c,a", [1, 2, 3]),
        ("a,other,c", [1, 2, 3]),
    ],
)
def test_two_inputs_of_one_size(second, expected):
    found = model("param u[n]\nparam v[n]", u=series("a,b b,c"), v=series(second))
    assert found.params["v"].tolist() == expected
    assert found.sizes == {"n": ("a", "b b", "c")} and not found.warnings


def test_names_that_are_partly_the_same_at_other_places_are_refused():
    with pytest.raises(droc.DrocError, match='"b" is at position 0') as caught:
        model("param u[n]\nparam v[n]", u=series("a,b,c"), v=series("b,c,d"))
    assert caught.value.line == 2


def test_a_third_input_matches_the_second():
    data = {"u": series("a,b"), "v": series("p,q"), "w": series("q,p")}
    assert model("param u[n]\nparam v[n]\nparam w[n]", **data).params["w"].tolist() == [2, 1]


@pytest.mark.parametrize("rows", [None, ["b", "a"]])
def test_a_covariance_moves_on_both_axes(rows):
    S = pd.DataFrame([[4, 1], [1, 9]], rows, ["b", "a"])
    found = model('param n = names("a", "b")\nparam S[n, n]', S=S)
    assert found.params["S"].tolist() == [[9, 1], [1, 4]]


def test_rows_match_by_date_in_any_spelling(tmp_path):
    (tmp_path / "f.csv").write_text("Day,f\n3 Jan 2024,30\n2 Jan 2024,20\n1 Jan 2024,10\n")
    found = model("param Y[N, n]\nparam f[N]", Y=RETURNS, f=tmp_path / "f.csv")
    assert found.params["f"].tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("param v[n] = mean(Z, axis = 0)", [2, 4, 1]),
        ("param v[n] = (2*Z.T/2)[:, 0]", [1, 9, 0]),
        ("param v[n] = diag(sample_cov(Z))", [1, 39, 1]),
        ("param v[n] = sample_var(Z, 0)", [1, 39, 1]),
        ("param v[n] = Y[0, [2, 1, 0]]", [0, 9, 1]),
        ("param v[N] = Y[::-1, 0]", [3, 2, 1]),
        ("param u[M] = Y[:-1, 0]\nparam v[M] = Y[1:, 0]", [2, 3]),
        ('param v = Z["2024-01-02", ["gold", "Bonds"]]', [1, 2]),
        ('let twice(a) = 2*a\nlet W = twice(Z)\nparam v = W[:, "gold"]', [0, 2, 4]),
        ('param v = [row["stocks"] for row in Z]', [9, -3, 6]),
        ('param v = [Z[i, "stocks"] for i in range(N)]', [9, -3, 6]),
        ('let of(k) = Z[0, k]\nparam v = [of("gold"), of("stocks")]', [0, 9]),
    ],
)
def test_names_follow_expressions_and_leave_a_models_own_order_alone(line, expected):
    Z = RETURNS[["gold", "bonds", "stocks"]]
    found = model(f"param Y[N, n]\nparam Z[K, m]\n{line}", Y=RETURNS, Z=Z)
    np.testing.assert_allclose(found.params["v"], expected)


def test_inputs_that_share_no_size_get_a_warning():
    (warning,) = model("param u\nparam v", u=series("a,b"), v=series("b,a")).warnings
    assert "different orders" in warning


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('let a = Y[0, "glod"]', "did you mean `gold`"),
        ('let a = ones(3)["gold"]', "has no names"),
        ('param m = names("a", "a")', "given twice"),
        ("param m = names(1)", "in quotes"),
        ('let f(a) = a["gold"]\nlet b = f(Y[0]) + f(Y[0, 1:])', "different positions"),
    ],
)
def test_faulty_names(line, words):
    with pytest.raises(droc.DrocError, match=words):
        model(f"param Y[N, n]\n{line}", Y=RETURNS)


def test_indices_by_name_pass_the_audit_the_verifier_and_explain():
    source = PORTFOLIO.replace("r ~ empirical(Y)", 'r in rows(Y); E[r["gold"]] >= 1') + (
        'cap: x["stocks"] <= 0.25\nx[["bonds", "gold"]] <= mean(Y[:, "gold"])/2'
    )
    by_position = source.replace('"bonds"', "0").replace('"stocks"', "1").replace('"gold"', "2")
    named, plain = (droc.solve(source=s, data={"Y": RETURNS}) for s in (source, by_position))
    assert named.status == "optimal" and named.objective == pytest.approx(plain.objective)
    assert named.verify()[0].verified and named.warnings == []
    assert "exact" in droc.compile(source=source, data={"Y": RETURNS}).explain()


def test_a_blocks_own_parameter_is_matched_for_the_verifier_too(tmp_path):
    (tmp_path / "top.csv").write_text("b,a\n500,100\n")
    (tmp_path / "m.dro").write_text(
        'param n = names("a", "b")\n'
        'random z[n] { param top[n] = load("top.csv")[0]/100; 0 <= z <= top }\n'
        'evaluate sup(E[z["b"]])'
    )
    solution = droc.solve(tmp_path / "m.dro")
    assert solution.objective == pytest.approx(5) and solution.verify()[0].verified


def test_a_diagnosis_keeps_the_names():
    source = 'param c[n]\nvar x[n] >= 0\nx["a"] <= 1\nmaximize c @ x'
    assert "`x[b]` rises" in droc.solve(source=source, data={"c": series("a,b")}).diagnosis.message


def test_held_out_samples_are_matched():
    solution = droc.solve(source=PORTFOLIO, data={"Y": RETURNS})
    later = pd.DataFrame({"GOLD": [0.0], "bonds": [1.0], "stocks": [7.0]})
    assert solution.evaluate(r=later).objective == pytest.approx(7)
    with pytest.raises(droc.DrocError, match="only partly"):
        solution.evaluate(r=later.rename(columns={"GOLD": "oil"}))


def test_other_data_keep_the_options_and_the_order_of_the_default(tmp_path):
    (tmp_path / "old.csv").write_text("Main\nDate;a;b\n2024-01-01;1,5;2\n")
    (tmp_path / "new.csv").write_text("Date,b,a\n2025-02-01,4.5,3\n2025-01-01,2,1\n2025-03-01,,9\n")
    (tmp_path / "m.dro").write_text(
        'param Y[N, n] = load("old.csv", table = "Main", decimal = ",", missing = "drop", '
        'sort = "ascending")\nvar x'
    )
    found = model_of(tmp_path / "m.dro", None, {"Y": tmp_path / "new.csv"})
    assert found.params["Y"].tolist() == [[1, 2], [3, 4.5]] and found.sizes["n"] == ("a", "b")
    assert found.warnings == ["line 1: new.csv: 1 of 3 rows dropped for a gap"]


def test_a_size_named_late_names_what_came_before():
    found = model("param n = 3\nvar x[n]\nparam Y[N, n]\nvar y[len(Y[0]), 2]", Y=RETURNS)
    assert found.axes["x"] == (ASSETS,) and found.axes["y"] == (ASSETS, None)
