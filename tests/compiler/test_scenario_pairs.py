"""Every risk measure with every set, against direct maximisation over the probabilities."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from expectations import value
from scipy.optimize import brentq, minimize, minimize_scalar

import droc

Y = np.array([3.0, -1.0, 0.5, 2.0, -2.5])
N, ORDER = len(Y), Y.argsort()
Q = np.array([0.1, 0.3, 0.2, 0.25, 0.15])
RANKS = np.arange(1, N + 1)
SIGNS = np.array(list(itertools.product([1, -1], repeat=N)))


def cdf(p):
    return p[ORDER].cumsum()


def divergence(phi):
    return lambda p: Q @ phi(p / Q)


def watson(p):
    return cramer(p) - N * (cdf(p).mean() - 0.5) ** 2


def cramer(p):
    return 1 / (12 * N) + (((2 * RANKS - 1) / (2 * N) - cdf(p)) ** 2).sum()


def anderson(p):
    return -N - (2 * RANKS - 1) / N @ (np.log(cdf(p)) + np.log(p[ORDER][::-1].cumsum()))


def cressie_read(h):
    return divergence(lambda t: (1 - h + h * t - t**h) / (h * (1 - h)))


# The fact's left side, its radius, and smooth functions of p that must all be within the radius.
SETS = {
    "kl": ("kl(z, q)", 0.05, divergence(lambda t: t * np.log(t) - t + 1)),
    "burg": ("burg(z, q)", 0.05, divergence(lambda t: -np.log(t) + t - 1)),
    "chi2": ("chi2(z, q)", 0.1, divergence(lambda t: (t - 1) ** 2 / t)),
    "pearson": ("pearson(z, q)", 0.1, divergence(lambda t: (t - 1) ** 2)),
    "hellinger": ("hellinger(z, q)", 0.03, divergence(lambda t: (np.sqrt(t) - 1) ** 2)),
    "variation": ("variation(z, q)", 0.15, lambda p: SIGNS @ (p - Q)),
    "chi": ("chi(z, q, theta = 3)", 0.05, divergence(lambda t: abs(t - 1) ** 3)),
    "cressie_read": ("cressie_read(z, q, theta = 2.5)", 0.05, cressie_read(2.5)),
    "cressie_read, small": ("cressie_read(z, q, theta = 0.3)", 0.05, cressie_read(0.3)),
    "cressie_read, negative": ("cressie_read(z, q, theta = -2)", 0.05, cressie_read(-2)),
    "ks": ("ks(z, q)", 0.08, lambda p: np.append(cdf(p - Q), cdf(Q - p))),
    "kuiper": ("kuiper(z)", 0.1, lambda p: np.subtract.outer(*[cdf(p - 1 / N)] * 2).ravel()),
    "cramer_von_mises": ("cramer_von_mises(z)", 0.06, cramer),
    "watson": ("watson(z)", 0.025, watson),
    "anderson_darling": ("anderson_darling(z)", -1.45, anderson),
    "wasserstein": (
        "wasserstein(z, y, weights = q)",
        0.2,
        lambda p: SIGNS[:, 1:] @ (cdf(p - Q)[:-1] * np.diff(Y[ORDER])),
    ),
}


def spread(p):
    return np.sqrt(p @ Y**2 - (p @ Y) ** 2)


def evar(p):
    def at(u):
        return u * np.log(p @ np.exp(Y / u) / 0.6)

    return minimize_scalar(at, bounds=(0.05, 50), options={"xatol": 1e-11}).fun


def bound(measure):
    return f"evaluate sup({measure})"


# The model's last lines, and smooth functions of p whose least is the measure.
MEASURES = {
    "E": (bound("E[pos(z - 1)]"), lambda p: p @ np.maximum(Y - 1, 0)),
    "CVaR": (bound("CVaR(z, 0.4)"), lambda p: Y + np.maximum(Y - Y[:, None], 0) @ p / 0.4),
    "EVaR": (bound("EVaR(z, 0.6)"), evar),
    "variance": (bound("variance(z)"), lambda p: spread(p) ** 2),
    "std": (bound("std(z)"), spread),
    "mad_median": (bound("mad_median(z)"), lambda p: abs(Y - Y[:, None]) @ p),
    "sharpe": (
        "var x\nsharpe(z + x) >= 0.5\nminimize x",
        lambda p: 0.5 * spread(p) - p @ Y,
    ),
    "OCE": (
        bound("OCE(z, U)"),
        lambda p: Y + np.maximum(0.5 * (Y - Y[:, None]), 3 * (Y - Y[:, None])) @ p,
    ),
    "shortfall": (
        bound("shortfall(z, U)"),
        lambda p: brentq(lambda t: p @ np.maximum(0.5 * (Y - t), 3 * (Y - t)), -9, 9, xtol=1e-14),
    ),
    "CE": (bound("CE(z + 1, U)"), lambda p: p @ np.maximum(0.5 * (Y + 1), 3 * (Y + 1)) / 3),
    "combination": (
        bound("2*std(z) + E[z] + variance(z)"),
        lambda p: (1 + spread(p)) ** 2 - 1 + p @ Y,
    ),
}


def source(measure, *names):
    facts = "\n".join(f"{SETS[name][0]} <= {SETS[name][1]}" for name in names)
    return (
        f"param y = {Y.tolist()}\nparam q = {Q.tolist()}\nlet U(t) = max(0.5*t, 3*t)\n"
        f"random z {{\nz in rows(y)\n{facts}\n}}\n{MEASURES[measure][0]}"
    )


def directly(measure, *names):
    of = MEASURES[measure][1]
    limits = [lambda v, name=name: SETS[name][1] - SETS[name][2](v[:N]) for name in names]
    constraints = [{"type": "ineq", "fun": f} for f in [*limits, lambda v: of(v[:N]) - v[N]]]
    constraints.append({"type": "eq", "fun": lambda v: v[:N].sum() - 1})
    result = minimize(
        lambda v: -v[N],
        np.append(np.full(N, 1 / N), np.min(of(Q))),
        method="SLSQP",
        bounds=[(1e-9, 1)] * N + [(None, None)],
        constraints=constraints,
        options={"ftol": 1e-11, "maxiter": 300},
    )
    return result.x[N]


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("measure", MEASURES)
def test_each_pair(measure, name):
    assert value(source(measure, name)) == pytest.approx(directly(measure, name), abs=1e-5)


@pytest.mark.parametrize("names", [("kl", "ks"), ("wasserstein", "hellinger", "kuiper")])
@pytest.mark.parametrize("measure", ["CVaR", "std"])
def test_intersections(measure, names):
    assert value(source(measure, *names)) == pytest.approx(directly(measure, *names), abs=1e-5)


@pytest.mark.parametrize("radius", [0, 1e-12, 1e-8, 1e-5])
@pytest.mark.parametrize(
    ("name", "curvature"), [("kl", 1), ("burg", 1), ("chi2", 2), ("hellinger", 0.5)]
)
def test_a_tiny_ball_adds_its_root_times_the_spread(name, curvature, radius):
    model = f"random z {{ z in rows([0, 1]); {name}(z) <= {radius} }}\nevaluate sup(E[z])"
    assert value(model) == pytest.approx(0.5 + 0.5 * np.sqrt(2 * radius / curvature), abs=5e-7)


def test_the_manual_gives_the_class_of_each_pair():
    page = (Path(__file__).parents[2] / "docs" / "scenarios.md").read_text("utf-8")
    table = page.split("## The class of each pair")[1].split("\n## ")[0]
    header, _, *rows = (re.findall(r"[\w]+", line) for line in table.splitlines() if "|" in line)
    shown = {(m, row[0]): c for row in rows for m, c in zip(header[1:], row[1:], strict=True)}
    pairs = itertools.product(MEASURES.keys() - {"combination"}, (s for s in SETS if "," not in s))
    # A decision in the loss keeps constant folding from hiding a cone.
    found = {
        (m, s): droc.compile(
            source="var w\n"
            + source(m, s)
            .replace("evaluate", "minimize")
            .replace("(z - 1)", "(z - w)")
            .replace("CE(z + 1", "CE(z + w")
        ).problem_class
        for m, s in pairs
    }
    assert shown == found
