import json
import re
import shlex
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import droc
from droc.cli import main

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
NAMES = sorted(path.stem for path in EXAMPLES.glob("*.dro"))


def text(name):
    return (EXAMPLES / f"{name}.dro").read_text("utf-8")


def table(name):
    return np.loadtxt(EXAMPLES / f"{name}.csv", delimiter=",", skiprows=1)


@cache
def solved(name, **data):
    return droc.solve(EXAMPLES / f"{name}.dro", data=data)


def edited(name, pattern, replacement):
    source, count = re.subn(pattern, replacement, text(name), flags=re.MULTILINE)
    assert count == 1
    return droc.solve(source=source)


def cvar(losses, weights, eps):
    return min(t + weights @ np.maximum(losses - t, 0) / eps for t in losses)


@pytest.mark.parametrize("name", NAMES)
def test_each_is_solved_exactly(name):
    assert (solved(name).status, solved(name).guarantee) == ("optimal", "exact")


@pytest.mark.parametrize("name", NAMES)
def test_a_copy_works_alone_with_the_commands_in_its_comments(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["examples", name]) == main(["check", f"{name}.dro"]) == 0
    for command in re.findall(r"^#   droc (.+)", text(name), re.MULTILINE):
        ends_only = re.sub(r"(=[\d.]+:[\d.]+):\d+", r"\1:2", command)
        assert main(shlex.split(ends_only)) == 0, capsys.readouterr()


def test_newsvendor_is_scarfs():
    assert solved("newsvendor").objective == approx(700 - 20 * 35**0.5, rel=1e-6)


def test_wasserstein_adds_the_radius_times_the_steepest_slope():
    solution = solved("wasserstein_portfolio")
    losses = -table("returns") @ solution["x"]
    nominal = losses.mean() + cvar(losses, np.full(36, 1 / 36), 0.2)
    assert solution.objective == approx(nominal + 0.2 * 6 * solution["x"].max(), rel=1e-6)


def test_pearson_takes_a_multiple_of_the_spread_off_the_mean():
    solution = solved("evar_frontier")
    gains = table("returns") @ solution["x"] + 0.1 * solution["cash"]
    assert solution.objective == approx(gains.mean() - 0.005**0.5 * gains.std(), rel=1e-5)


def test_antenna_lobe_is_the_cvar_with_mass_moved_to_the_worst_error():
    solution = solved("antenna")
    diagrams = table("antenna_rings")[:29, 1:] @ ((1 + table("antenna_errors")) * solution["w"]).T
    weights = np.full(30, 1 / 30)
    weights[[0, -1]] += [-0.025, 0.025]
    lobes = [cvar(np.sort(np.abs(row)), weights, 0.1) for row in diagrams]
    assert solution.objective == approx(max(lobes), rel=1e-5)


def test_the_baker_pays_less_for_knowing_the_pairs_but_more_than_on_the_sample():
    solution = solved("multi_product_newsvendor")
    left_over = np.maximum(solution["order"] - table("sales"), 0)
    shortage = 300 - solution["order"] @ [1.5, 2, 5] + left_over @ [2.3, 3.2, 7.5]
    assert np.maximum(shortage, 3 * shortage).mean() < solution.objective
    assert solution.objective < solved("multi_product_newsvendor", used=3).objective - 1


def test_the_reservoir_can_fail_with_just_the_allowed_probability():
    """A primal program over the mass of each way to fail, and its share of each deviation."""
    levels = 70 + np.cumsum([35, 50, 40, 20] - solved("reservoir")["release"])
    margins = np.concatenate([levels - 20, 130 - levels])
    months = np.tril(np.ones((4, 4)))
    pushes = np.kron(np.eye(8), np.ones(4)) * np.tile(months.ravel(), 2)
    budgets = np.kron(np.eye(2), np.tile(np.eye(4), 4))
    rows = np.block([[np.diag(margins), -pushes], [np.zeros((8, 8)), budgets]])
    limits = np.concatenate([np.zeros(8), [0.4, 0.6, 0.5, 0.3] * 2])
    assert -linprog(np.repeat([-1, 0], [8, 32]), rows, limits).fun == approx(0.1, rel=1e-4)
    bounded = edited("reservoir", r"^  E\[inflow\]", r"  inflow >= 0; E[inflow]")
    assert bounded.guarantee == "conservative"


def test_option_bounds_fall_with_each_assumption():
    assert edited("option_bounds", r"^  unimodal.*", "").objective == approx((114**0.5 - 2) / 2)
    assert solved("option_bounds").objective == approx(4.047511, rel=1e-5)
    smoother = edited("option_bounds", r"^  unimodal.*", "monotone(price, mode = mu, gamma = 3)")
    assert smoother.objective == approx(3.8029, rel=1e-4)


def test_insurance_gives_the_figures_of_its_comment():
    assert edited("insurance", r"^  unimodal.*", "").objective == approx(45000 + 19**0.5 * 10000)
    assert solved("insurance").objective == approx(87715.76, rel=1e-5)


def test_polynomial_density_starts_from_the_uniform_one():
    assert solved("polynomial_density", degree=0).objective == approx(25 / 144)
    assert solved("polynomial_density").objective == approx(0.5251782, rel=1e-5)


def test_the_list_has_every_example(capsys):
    assert main(["examples", "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)["examples"]
    assert [entry["name"] for entry in listed] == NAMES
    assert all(entry["summary"].endswith(".") for entry in listed)


def test_a_wheel_would_hold_every_file_and_each_belongs_to_a_model():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    patterns = settings["tool"]["setuptools"]["package-data"]["droc.examples"]
    for path in EXAMPLES.iterdir():
        if path.is_file() and path.suffix != ".py":
            assert any(path.match(pattern) for pattern in patterns)
            assert path.suffix == ".dro" or any(path.name in text(name) for name in NAMES)


def test_copying_never_overwrites(tmp_path, capsys):
    folder = tmp_path / "new" / "folder"
    assert main(["examples", "evar_frontier", str(folder)]) == 0
    assert main(["examples", "wasserstein_portfolio.dro", str(folder)]) == 0  # shares returns.csv
    (tmp_path / "returns.csv").write_text("mine")
    assert main(["examples", "evar_frontier", str(tmp_path)]) == 1
    assert "already exists" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new", "returns.csv"]
    assert (tmp_path / "returns.csv").read_text() == "mine"
    assert main(["examples", "newsvendor", str(tmp_path / "returns.csv")]) == 1
    assert "cannot copy into" in capsys.readouterr().err


def test_an_unknown_example_gets_a_suggestion(capsys):
    assert main(["examples", "../antena"]) == 1
    assert "did you mean `antenna`?" in capsys.readouterr().err
