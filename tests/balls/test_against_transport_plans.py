"""Each rule for a ball's options, against a primal program, off centre and in odd units."""

import numpy as np
import pytest
from balls.transport import Ball, solved
from pytest import approx

INF = np.inf
SQUARE, TALL = [[1, -0.6], [0.1, 0.4]], [[1, -0.6], [0.1, 0.4], [0.5, 0.5]]
KINKED, MARGIN = "max(a - 2*b, 0.5*b - a, 0.2)", "y*(0.8*a - 1.5*b + 0.1)"

EXACT = {
    "a vector scale": (Ball(0.3, scale=[2, 0.5]), KINKED),
    "a vector scale on a box": (Ball(0.6, norm=1, scale=[2, 0.5], box=1.3), KINKED),
    "a matrix at order 2": (Ball(0.1, order=2, scale=SQUARE), KINKED),
    "a matrix and a square": (Ball(0.1, order=2, scale=SQUARE), "a^2 + (a - b)^2"),
    "a tall matrix": (Ball(0.3, scale=TALL), KINKED),
    "a tall matrix in groups": (Ball(0.3, scale=TALL, groups=[0, 0, 1]), "softplus(a - b)"),
    "a fixed component": (Ball(0.3, scale=[INF, 2]), KINKED),
    "a fixed component on a box": (Ball(0.3, scale=[INF, 2], box=1.3), KINKED),
    "a fixed component times another": (Ball(0.3, scale=[INF, 2]), "pos(a*b)"),
    "a fixed component and a square": (Ball(0.3, order=2, scale=[INF, 1]), "(a + b)^2"),
    "slopes that partly cancel": (Ball(0.3), "softplus(a - 2*b) + 3*softplus(b - a/2) + a - 2*b"),
    "two forms": (Ball(0.3, norm=1), "max(huber(a + b, 0.7), softplus(a - 2*b)) + abs(b)"),
    "flips and a logistic loss": (Ball(0.5, flip=0.4, groups=[0, 0, 1]), f"softplus(-{MARGIN})"),
    "flips in the 1-norm": (Ball(0.5, norm=1, flip=0.3), f"pos(1 - {MARGIN})"),
    "fixed labels": (Ball(0.2, flip=INF), "softplus((2 + y)*a - b) + y"),
    "fixed labels on a box": (Ball(0.6, norm=1, flip=INF, box=1.3), f"pos(1 - {MARGIN})"),
    "order inf and pieces": (Ball(0.4, order=INF, scale=SQUARE), KINKED),
    "order inf and a curve": (Ball(0.4, norm=3, order=INF), "exp(a - b) + (b - a + 1)^2"),
    "order inf on a box": (Ball(0.5, order=INF, scale=[1, 2], box=1.2), "max(a, b - 0.1, -a)"),
    "order inf and a quadratic": (Ball(0.4, order=INF), "a^2 + 3*a*b"),
    "order inf in boxes": (Ball(0.5, INF, INF, [1, 2], box=1.2), "pos(a) + 2*abs(b - 0.2)"),
    "order inf with flips": (Ball(0.7, 2, INF, flip=0.2, groups=[0, 0, 1]), f"exp(-{MARGIN})"),
    "order inf with flips in one norm": (Ball(0.7, 2, INF, flip=0.2), f"softplus(-{MARGIN})"),
    "order inf with a fixed component": (Ball(0.4, 2, INF, [1, INF]), "softplus(a - b)"),
}


@pytest.mark.parametrize("name", EXACT)
def test_a_mean_is_exact_and_verified(name):
    ball, loss = EXACT[name]
    solution = solved(f"{ball.block()}evaluate sup(E[{loss}])")
    assert solution.guarantee == "exact"
    # The plans use finitely many routes, so they may fall a little short.
    best = ball.primal(loss)
    assert best * (1 - 1e-6) < solution.objective < best * (1 + 1e-3)
    assert solution.verify()[0].verified


@pytest.mark.parametrize("name", ["slopes that partly cancel", "order inf and a curve"])
def test_the_form_may_hold_decisions(name):
    ball, loss = EXACT[name]
    held = "var w[2]\nw == [1, 2]\n"
    form = {"a - 2*b": "w[0]*a - w[1]*b", "b - a/2": "w[1]*b/2 - w[0]*a/2"}
    form |= {"(a - b)": "(w[0]*a - w[1]*b/2)", "(b - a + 1)": "(w[1]*b/2 - w[0]*a + 1)"}
    written = loss
    for plain, decided in form.items():
        written = written.replace(plain, decided)
    solution = solved(f"{held}{ball.block()}minimize E[{written}]")
    assert "w[0]" in written and solution.guarantee == "exact"
    assert solution.objective == approx(ball.primal(loss), rel=1e-3)


@pytest.mark.parametrize(
    "ball", [Ball(0.3, flip=0.4), Ball(0.3, flip=0.4, groups=[0, 1, 1]), Ball(1, flip=INF, box=1.2)]
)
def test_a_shared_norm_or_a_support_is_only_bounded(ball):
    loss = f"softplus(-{MARGIN})"
    solution = solved(f"{ball.block()}evaluate sup(E[{loss}])")
    assert solution.guarantee == "conservative"
    assert solution.objective > ball.primal(loss) * (1 - 1e-6)


@pytest.mark.parametrize("box", [INF, 1.2])
@pytest.mark.parametrize(
    ("event", "mass"), [("a >= 1.15", 0.5), ("a + b >= 1.5", 0.2), ("a >= 0.5 and b >= 0", 0.2)]
)
def test_an_event_counts_the_samples_that_reach_it(event, mass, box):
    solution = solved(f"{Ball(0.35, order=INF, box=box).block()}evaluate sup(P[{event}])")
    assert (solution.objective, solution.guarantee) == (approx(mass), "exact")


@pytest.mark.parametrize("support", ["", "z <= 30"])
@pytest.mark.parametrize(("relation", "mass"), [(">=", 2 / 3), (">", 1 / 3)])
def test_an_open_event_at_the_radius_is_out_of_reach(relation, mass, support):
    block = f"random z {{ wasserstein(z, [3, 19, 23], order = inf) <= 1; {support} }}"
    assert solved(f"{block}; evaluate sup(P[z {relation} 20])").objective == approx(mass)


@pytest.mark.parametrize(
    ("ball", "largest"),
    [
        (Ball(0.4, order=INF), 1.3 + 0.4 * np.sqrt(2)),
        (Ball(0.4, INF, INF, box=1.2), 0.6 + 1.2),
        (Ball(0.4, scale=[INF, 1], box=1.2), 0.9 + 1.2),
    ],
)
@pytest.mark.parametrize("other", ["param u = 0", "random u { -1 <= u <= 0 }"])
def test_almost_surely_means_around_the_samples(ball, largest, other):
    solution = solved(f"{ball.block()}{other}\nvar t\na + b + u <= t\nminimize t")
    assert (solution.objective, solution.guarantee) == (approx(largest, rel=1e-6), "exact")
    assert solution.verify()[0].verified


def test_a_label_that_no_sample_can_take_adds_no_slope():
    source = """random x, y {
        y in rows([0, 1]); wasserstein([x, y], [[2, 0], [4, 0]], scale = [1, inf]) <= 0.5
    }
    evaluate sup(E[(1 + 9*y)*x])"""
    assert solved(source).objective == approx(3.5)


@pytest.mark.parametrize("fact", ["y ~ empirical([-1, 1], [0.3, 0.7])", "E[y] == 0.4"])
def test_facts_about_the_labels_hold(fact):
    ball = Ball(0.5, flip=0.1, groups=[0, 0, 1])
    law = fact if "~" in fact else f"y in rows([-1, 1]); {fact}"
    block = ball.block().replace("y in rows([-1, 1])", law)
    free = solved(f"{ball.block()}evaluate sup(E[softplus(a)])").objective
    solution = solved(f"{block}evaluate sup(E[softplus(a) + 5*y])")
    assert solution.objective == approx(free + 5 * 0.4, rel=1e-6)
    assert solution.verify()[0].verified


@pytest.mark.parametrize("name", ["a tall matrix in groups", "order inf and pieces"])
def test_the_search_knows_the_options_or_declines(name, monkeypatch):
    monkeypatch.undo()
    ball, loss = EXACT[name]
    (report,) = solved(f"{ball.block()}evaluate sup(E[{loss}])").verify()
    assert report.searched == (None if ball.order == INF else approx(report.bound, rel=1e-2))
