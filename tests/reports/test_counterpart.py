import re
import shutil
import subprocess

import numpy as np
import pytest
from expectations import CASES
from reports.unrolled import Unrolled

import droc
from droc import api
from droc.cli import main
from droc.passes.pipeline import lower
from droc.reports import latex
from droc.reports.derivation import derivation_of
from droc.symbolic.counterpart import counterpart_of
from droc.symbolic.typesetting import section

PORTFOLIO = """param Y[N, n]; param radius = 0.1
var x[n] >= 0; sum(x) == 1
random r[n] { wasserstein(r, Y, norm = 1) <= radius }
minimize sup(E[-r @ x])
"""
DATA = """param Y[N, n] = [[1, 4, -2], [3, -1, 2], [0, 2, 5], [2, 3, 1]]
param mu[n] = [1.5, 2, 1.4]; param S[n, n] = [[4, 1, 0], [1, 5, -1], [0, -1, 6]]
param q[N] = [0.1, 0.2, 0.3, 0.4]; param A[2, n] = [[1, 2, 0], [0, 1, 3]]; param eps = 0.3
let U(y) = max(y/2, 2*y)
var x[n] >= 0, <= 0.6; sum(x) == 1; var t >= -50
"""
SETS = [
    "abs(z - mu) <= [1, 2, 3]",
    "z >= -1; A @ z <= [9, 12]; sum(z[1:]) >= 1",
    "quad_form(z - mu, inv(S)) <= 2; norm(z - mu, 1) <= 3",
    "E[z] == mu; cov(z) == S",
    "E[z] == mu; std(z) <= 2; z[0] >= -1",
    "norm(E[z] - mu, 3) <= 0.2; E[outer(z - mu)] << S; z <= 9",
    "E[z[k]] == mu[k] for k in range(n); E[pos(A @ (z - mu))] <= 1; norm(z, inf) <= 7",
    "wasserstein(z, Y, norm = inf, weights = q) <= 0.3; z >= -3",
    "wasserstein(z, Y, order = 2) <= 0.3",
    "z ~ empirical(Y, weights = q)",
    "z in rows(Y); kl(z, q) <= 0.1; prob(z)[0] >= 0.08",
    "z in rows(Y); burg(z) <= 0.1; variation(z, q) <= 0.4",
    "z in rows(Y); chi2(z, q) <= 0.2; E[z[-1]] >= 1.5",
    "z in rows(Y); hellinger(z, q) <= 0.05; pearson(z) <= 0.5",
]
STATEMENTS = [  # one for each set
    "var y[n] adapts(z) >= z*x; minimize sum(y)",
    "maximize inf(E[min(z @ x, 2 + x[0])]) - sum_squares(x)",
    "A @ (z*x) <= t + [0, 1]; minimize t",
    "minimize OCE(-z @ x, U)",
    "minimize E[-z @ x] + 2*CVaR(-z @ x, eps)",
    "minimize E[pos(2 - z @ x)]",
    "P[z @ x >= -t] >= 1 - eps using cvar; minimize t",
    "minimize E[-z @ x] + 2*CVaR(-z @ x, eps)",
    "minimize E[[1, 2] @ pos(A @ (z - 5*x))]",
    "CVaR(A @ (z*x), eps) <= t + [0, 1]; minimize t",
    "E[U(x[k] - z[k])] <= t*(k + 1) for k in range(n); minimize t",
    "minimize sum(sup(E[abs(4*x - z)]))",
    "minimize EVaR(-z @ x, eps)",
    "minimize std(z @ x) + mad_median(z @ x)",
]


def plan_of(source, **data):
    return lower(api.model_of(None, source, data))


def checked(plan, expected):
    """The counterpart, which with numbers put in must have the model's value."""
    program = counterpart_of(plan)
    unrolled = Unrolled(program)
    found = droc.solve(source=unrolled.source, data=unrolled.data)
    assert found.objective == pytest.approx(expected.objective, rel=1e-5, abs=1e-5)
    return program


@pytest.mark.parametrize("k", range(len(SETS)))
def test_each_kind_of_set_is_dualised_in_symbols(k):
    source = f"{DATA}random z[n] {{ {SETS[k]} }}\n{STATEMENTS[k]}"
    assert not checked(plan_of(source), droc.solve(source=source)).compiled


@pytest.mark.parametrize(
    ("case", "compiled"),
    [
        ("core/robust_equality_dosing", 0),
        ("probability/chance_chebyshev_portfolio", 0),
        ("probability/chance_mean_support_cargo", 0),
        ("probability/joint_product_mix_cvar", 0),
        ("core/covering_ellipse", 1),
        ("core/depot_location_integer", 1),
        ("expectation/quadratic_affine_allocation", 1),
        ("probability/chance_gauss_production", 1),
        ("scenarios/kl_and_ks_newsvendor", 1),
    ],
)
def test_symbolic_and_compiled_statements_make_one_true_program(case, compiled):
    path = CASES / f"{case}.dro"
    program = checked(lower(api.model_of(path, None, None)), droc.solve(path))
    assert len(program.compiled) == compiled


@pytest.mark.parametrize(
    "source",
    [
        # The exact variance is no mere bound: of a concave quadratic, and on a bounded support.
        "random z { E[z] == 1; std(z) == 2 }\nevaluate sup(E[-z^2])",
        "random z { E[z] == 1; std(z) == 0.9; 0 <= z <= 2 }\nevaluate sup(E[-abs(z - 1)])",
        # The facts rule out some outcomes.
        "var t; random z { z in rows([1, 2, 9]); kl(z, [0.5, 0.5, 0]) <= 1 }\nt >= z; minimize t",
        "var t; random z { 0 <= z <= 9; E[z] == 0 }\nt >= z; minimize t",
        # The CVaR would be too cautious.
        "var t; random z { z ~ empirical([1, 2, 3, 9]) }\nP[z <= t] >= 0.7; minimize t",
        # The first index wraps around.
        "var x[3] >= [1, 2, 4]; x[i - 1] <= 2*x[i] for i in range(3); minimize sum(x)",
        # A rule that a compiled statement shares with a symbolic one.
        "random z { 2 <= z <= 4; E[z] == 3 }\nvar y adapts(z) >= z\nminimize E[huber(y, 1)]",
    ],
)
def test_what_no_symbolic_rule_covers_is_compiled(source):
    assert checked(plan_of(source), droc.solve(source=source)).compiled


def lines_of(source, **data):
    text = section(counterpart_of(plan_of(source, **data)))
    return re.sub(r"\\(left|right|,|q?quad)| ", "", text)


def test_the_wasserstein_portfolio_reads_as_in_a_paper_whatever_its_size():
    random = np.random.default_rng(0)
    small, large = (lines_of(PORTFOLIO, Y=random.normal(size=s)) for s in ((4, 2), (900, 30)))
    assert small.partition(r"\end{align*}")[0] == large.partition(r"\end{align*}")[0]
    assert r"\textit{radius}\cdot\lambda+\frac{1}{N}\sum_{i=1}^{N}s_{i}" in large
    assert r"s_{i}\ge-{Y_{i}}^\topxi=1,\dots,N" in large
    assert r"\|x\|_{\infty}\le\lambda" in large
    assert r"$\lambda$:multiplierof\texttt{wasserstein(" in large


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("norm(A @ (mu*x) - 1) <= t", r"\|A(\mu\circx)-\mathbf{1}\|_{2}\let"),
        ("norm(mu*(S.T @ x), 1) <= t", r"\|\mu\circ({S}^\topx)\|_{1}\let"),
        ("mu[:2] @ x[:2] <= t/3", r"\sum_{i=1}^{2}\mu_{i}x_{i}\le\frac{t}{3}"),
        ("t - (1 + eps)*sum(x) >= 0", r"t-(\textit{eps}+1)\sum_{i=1}^{n}x_{i}\ge0"),
        ("sum(x)^2 <= 0.05*t", r"(\sum_{i=1}^{n}x_{i})^{2}\le0.05t"),
    ],
)
def test_brackets_and_vectors_say_what_the_formula_does(statement, expected):
    assert expected in lines_of(DATA + statement)


def test_generated_names_differ_from_the_users():
    text = lines_of(PORTFOLIO.replace("radius", "lambda").replace("N", "i"), Y=np.eye(2))
    assert r"\lambda\tilde{\lambda}+\frac{1}{i}\sum_{j=1}^{i}s_{j}" in text


def test_the_command_prints_the_counterpart(capsys):
    assert main(["explain", str(CASES / "scenarios/kl_newsvendor.dro"), "--latex"]) == 0
    assert r"q_{i} \, \exp\left(\frac{w_{i}}{\lambda}" in capsys.readouterr().out


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_any_names_compile_as_text(tmp_path):
    source = DATA + f"random z[n] {{ {SETS[5]} }}\n{STATEMENTS[4]}\nlogsumexp(x) <= 9"
    for old, new in (("x", "größe_1"), ("mu", "需要"), ("S", "input"), ("t", "_"), ("eps", "λ")):
        source = re.sub(rf"\b{old}\b", new, source)
    plan = plan_of(source)
    document = latex.as_latex(derivation_of(plan), section(counterpart_of(plan)))
    assert document.isascii() and r"\input" not in document
    (tmp_path / "out.tex").write_text(document)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "out.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout[-1500:]
