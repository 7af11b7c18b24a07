import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

import droc
from droc.backends import warm_start
from droc.cli import main
from droc.study import validation

PORTFOLIO = """
param history[N, n]
param radius = 0.1
param floor = min(history) - 1
var x[n] >= 0
sum(x) == 1
random r[n] { r >= floor; wasserstein(r, history, norm = 1) <= radius / sqrt(N) }
minimize sup(E[-r @ x] + CVaR(-r @ x, 0.23))
"""
# The decision is the training mean plus the margin, and so is the promise.
MEAN = """
param Y[N] = [1, 2, 3, 4, 5, 12]
param margin = 0
var x
random z { z ~ empirical(Y) }
x >= mean(Y) + margin
cover: E[z] <= x
minimize x
"""
CAP = "param Y[N]\nparam cap = 1\nrandom z { z ~ empirical(Y) }\nvar x <= cap\nx >= max(Y)\n"
RETURNS = np.random.default_rng(3).normal([0.5, 0.8, 1.0], [1, 2, 3], (23, 3))
RADII = [0, 1, 4]


def tune_portfolio(rows=RETURNS, radii=RADII, **how):
    data, samples = {"history": rows}, {"r": "history"}
    return droc.tune(source=PORTFOLIO, over={"radius": radii}, samples=samples, data=data, **how)


def by_hand(rows, radius, training, held_out):
    solution = droc.solve(source=PORTFOLIO, data={"history": rows[training], "radius": radius})
    return solution.objective, solution.evaluate(r=rows[held_out]).objective


def blocks(order, count):
    return [(np.setdiff1d(order, block), block) for block in np.array_split(order, count)]


@pytest.mark.parametrize(
    ("how", "parts"),
    [
        ({"folds": 3}, blocks(np.arange(23), 3)),
        ({"folds": 2, "shuffle": 0}, blocks(np.random.default_rng(0).permutation(23), 2)),
        ({"window": 8, "step": 5}, [(range(k, k + 8), range(k + 8, k + 13)) for k in (0, 5, 10)]),
    ],
)
def test_results_are_those_of_a_plain_loop(how, parts):
    tuning = tune_portfolio(**how)
    found = np.array([[by_hand(RETURNS, radius, *part) for part in parts] for radius in RADII])
    promised, realised = found[..., 0], found[..., 1]
    table, best = tuning.table, RADII[realised.mean(axis=1).round(6).argmin()]
    assert table["objective"] == approx(promised.mean(axis=1), abs=1e-6)
    assert table["holdout.objective"] == approx(realised.mean(axis=1), abs=1e-6)
    errors = realised.std(axis=1, ddof=1) / len(parts) ** 0.5
    assert table["holdout.stderr"] == approx(errors, abs=1e-6)
    assert table["reliability"] == approx((realised <= promised).mean(axis=1))
    assert tuning.best == {"radius": best}
    assert tuning.solution.objective == approx(by_hand(RETURNS, best, slice(None), [0])[0])


def test_warm_starts_change_no_result(monkeypatch):
    monkeypatch.setattr(warm_start, "_SMALL", 0)
    monkeypatch.setattr(warm_start, "_FIRST_CREDIT", 1e6)
    rows = np.random.default_rng(0).normal(1, np.linspace(1, 3, 6), (60, 6))
    radii = [0.1, 0.2, 0.3, 0.4, 0.5]
    warm, plain = (
        tune_portfolio(rows, radii, window=40, step=20, solver=solver).to_dict()["rows"]
        for solver in (None, "clarabel")
    )
    assert [row["folds"][0]["solver"] for row in warm] == ["clarabel", *["highs"] * 4]
    for mine, theirs in zip(warm, plain, strict=True):
        assert mine["holdout"]["objective"] == approx(theirs["holdout"]["objective"], abs=1e-5)
        assert mine["objective"] == approx(theirs["objective"], abs=1e-7)


def test_a_held_out_row_does_not_reach_the_fit():
    changed = RETURNS.copy()
    changed[0] = -50
    before, after = (
        tune_portfolio(rows, [1], folds=2).to_dict()["rows"][0]["folds"]
        for rows in (RETURNS, changed)
    )
    assert [before[0][key] for key in ("objective", "variables")] == [
        after[0][key] for key in ("objective", "variables")
    ]
    assert before[0]["holdout"] != after[0]["holdout"]
    assert before[1]["objective"] != after[1]["objective"]


@pytest.mark.parametrize("declared", ["param Y[6]", "param N = 6; param Y[N]", "param Y"])
def test_the_number_of_rows_may_be_stated(declared):
    tuning = droc.tune(source=MEAN.replace("param Y[N]", declared), samples={"z": "Y"}, folds=3)
    assert [fold["objective"] for fold in tuning.table.folds[0]] == approx([6, 5, 2.5])
    assert (tuning.best, tuning.solution["x"]) == ({}, approx(4.5))


def test_a_constraint_with_a_functional_counts_towards_reliability():
    how = {"source": MEAN, "over": {"margin": [0, 6, 7]}, "samples": {"z": "Y"}, "folds": 3}
    tuning = droc.tune(**how, reliability=0.9)
    assert tuning.table["reliability"] == approx([2 / 3, 1, 1])  # at 6, with a tie
    assert tuning.table["holdout.cover.slack"] == approx([0, 6, 7], abs=1e-6)
    assert tuning.best == {"margin": 6} and droc.tune(**how).best == {"margin": 0}


def test_a_chance_constraint_counts_but_one_on_each_outcome_does_not():
    source = "param Y = [1, 2, 3, 9]\nvar x\nrandom z { z in rows(Y) }\nminimize x\n"
    for constraint, share in (("P[z <= x] >= 0.9", 0.75), ("z <= x", 1)):
        tuning = droc.tune(source=source + constraint, samples={"z": "Y"}, folds=4)
        assert tuning.table["reliability"] == [share]


def test_a_promise_of_zero_is_kept_by_a_residue_of_zero():
    source = "param Y\nvar x >= 0\nrandom z { z ~ empirical(Y) }\nminimize CVaR(z*x, 0.5)"
    tuning = droc.tune(source=source, data={"Y": [1, 2, -1, 9]}, samples={"z": "Y"}, folds=4)
    assert tuning.table["reliability"] == [1]


def test_a_maximum_takes_the_highest_mean_and_the_first_of_equals():
    source = MEAN.replace("minimize x", "maximize min(margin, 2) + margin - x")
    tuning = droc.tune(source=source, over={"margin": [1, 3, 2, 4]}, samples={"z": "Y"}, folds=2)
    assert tuning.best == {"margin": 3}


def test_several_parameters_are_cut_by_the_same_rows():
    source = """
    param A[N]; param B[N]; var x
    random a, b { wasserstein([a, b], [A, B].T) <= 0 }
    minimize x; E[a - b] <= x
    """
    data = {"A": np.arange(6.0) ** 2 + 3, "B": np.arange(6.0) ** 2}
    tuning = droc.tune(source=source, data=data, samples={"a": "A", "b": "B"}, folds=3, shuffle=1)
    assert tuning.table["objective"] == approx([3], abs=1e-6)
    assert tuning.table["holdout.line4.slack"] == approx([0], abs=1e-6)


def test_a_point_with_a_failed_fold_is_shown_and_not_chosen():
    how = {"source": CAP + "minimize x + cap", "data": {"Y": [1, 2, 9]}, "samples": {"z": "Y"}}
    tuning = droc.tune(**how, over={"cap": [3, 10]}, folds=3)
    row = tuning.to_dict()["rows"][0]
    assert [fold["status"] for fold in row["folds"]] == ["infeasible", "infeasible", "optimal"]
    assert (row["holdout"]["objective"], tuning.best) == (None, {"cap": 10})
    assert "infeasible in folds 1, 2 of 3" in repr(tuning)
    nothing = droc.tune(**how, over={"cap": [3]}, folds=3)
    assert nothing.best is nothing.solution is None and "some fold fails" in repr(nothing)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"folds": 7}, "has only 6"),
        ({"folds": 1}, "2 or more"),
        ({"folds": 2.5}, "whole number"),
        ({"folds": None}, "either"),
        ({"folds": None, "window": 6}, "need 7 rows"),
        ({"folds": None, "window": 3, "shuffle": 1}, "in order"),
        ({"step": 2}, "does not go with"),
        ({"reliability": 90}, "from 0 to 1"),
        ({"samples": {"y": "Y"}}, "no random variable `y`"),
        ({"samples": {"z": "y"}}, "no parameter `y`"),
        ({"samples": {"z": [1, 2]}}, "name of a parameter"),
        ({"samples": {"z": "margin"}}, "one row for each"),
        ({"over": {"Y": [[1, 2], [3, 4]]}}, "same rows"),
        ({"source": MEAN.replace("minimize x", "")}, "has none"),
        ({"source": MEAN + "param w[N] = [1, 1, 1, 1, 1, 1]"}, "nothing else is cut"),
        (
            {
                "source": "param raw = [1, 2]\n"
                + MEAN.replace("[1, 2, 3, 4, 5, 12]", "raw / 100")
                + "x >= max(raw)"
            },
            "through `raw`",
        ),
    ],
)
def test_bad_input_is_an_error_before_the_first_solve(change, words, monkeypatch):
    monkeypatch.delattr(validation.Validation, "solve")
    with pytest.raises(droc.DrocError) as caught:
        droc.tune(**{"source": MEAN, "samples": {"z": "Y"}, "folds": 2} | change)
    assert words in str(caught.value)


def test_a_second_load_of_the_samples_is_refused(tmp_path):
    (tmp_path / "y.csv").write_text("y\n1\n2\n3\n")
    model = tmp_path / "m.dro"
    model.write_text(MEAN.replace("[1, 2, 3, 4, 5, 12]", 'load("y.csv")') + 'x >= load("y.csv")')
    with pytest.raises(droc.DrocError, match="would reach the fit"):
        droc.tune(model, samples={"z": "Y"}, folds=3)


def test_workers_give_the_same_table():
    how = {"source": MEAN, "over": {"margin": range(5)}, "samples": {"z": "Y"}, "folds": 2}
    with ThreadPoolExecutor(2) as pool:
        found = [droc.tune(**how, **where).to_dict() for where in ({"jobs": 1}, {"executor": pool})]
    assert found == [droc.tune(**how).to_dict()] * 2


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.dro").write_text(MEAN)

    def run(line):
        try:
            status = main(["tune", "m.dro", "--samples", "z=Y", *line.split()])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_the_command_prints_and_saves_the_choice(command, tmp_path):
    line = "--over margin=0,7 --folds 3 --reliability 1"
    status, text, _ = command(f"{line} --json -o t.json")
    content = json.loads(text)
    assert (status, content["best"]) == (0, {"margin": 7})
    assert content["solution"]["variables"] == {"x": approx(11.5)}
    assert content == {"status": "finished"} | json.loads((tmp_path / "t.json").read_text())
    assert "best: margin=7" in command(line)[1]
    assert command(f"{line} --csv")[1].startswith("margin,status,objective,holdout.objective,")
    status, text, _ = command("--folds 3 --reliability 1")
    assert status == 3 and "the highest is 0.667" in text
    assert command("--folds 3 --window 2")[0] == 2


def test_ctrl_c_keeps_the_finished_points(command, monkeypatch):
    solve = validation.Validation.solve

    def interrupted(self, task):
        if task == ({"margin": 2}, 1):
            raise KeyboardInterrupt
        return solve(self, task)

    monkeypatch.setattr(validation.Validation, "solve", interrupted)
    status, text, _ = command("--over margin=1,2 --folds 2 --json")
    content = json.loads(text)
    assert (status, content["status"], content["best"]) == (130, "interrupted", None)
    assert [row["parameters"] for row in content["rows"]] == [{"margin": 1}]


def test_names_and_dates_reach_each_fold_and_the_plot(tmp_path):
    pandas = pytest.importorskip("pandas")
    pytest.importorskip("matplotlib")
    from droc.study.tuning_plot import figure_of

    months = pandas.date_range("2020-01-01", periods=len(RETURNS), freq="MS")
    history = pandas.DataFrame(RETURNS, months, ["bonds", "gold", "$oil^$"])
    tuning = droc.tune(
        source=PORTFOLIO + 'x["gold"] == 0.25',
        over={"radius": [0, 4]},
        samples={"r": "history"},
        data={"history": history},
        window=13,
        step=5,
    )
    folds = tuning.table.folds[0]
    assert [fold["variables"]["x"][1] for fold in folds] == approx([0.25] * 2)
    assert [fold["rows"]["first"][:7] for fold in folds] == ["2021-02", "2021-07"]
    top, *_, weights = figure_of(tuning.table, tuning.chosen, None, True).axes
    assert top.lines[-2].get_xdata() == [tuning.best["radius"]]
    assert weights.get_legend().texts[1].get_text() == "x[gold]"
    assert weights.lines[0].get_xdata()[0] == np.datetime64("2021-02-01")
    tuning.plot(tmp_path / "backtest.svg")
    assert "x[$oil^$]" in (tmp_path / "backtest.svg").read_text()


def test_a_model_built_in_python_is_tuned_like_its_text():
    from droc.modelling import E, sup, wasserstein

    model = droc.Model()
    history, radius = model.param("history", [1.0, 2, 3, 10]), model.param("radius", 0)
    z = model.random("z")
    model.assume(wasserstein(z, history) <= radius)
    model.evaluate(sup(E(z)))
    tuning = droc.tune(model, over={"radius": [0, 5]}, samples={"z": "history"}, folds=2)
    assert tuning.table["objective"] == approx([4, 9])
    assert tuning.table["reliability"] == [0.5, 1]
