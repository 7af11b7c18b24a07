"""Losses and facts about one outcome, against a linear program over rays."""

import numpy as np
import pytest
from expectations import value
from shape.primal import Rays, most, pos, spread

import droc

MEAN = (lambda z: z, 12)
VARIANCE = (lambda z: (z - 12) ** 2, 16)
MAD = (lambda z: abs(z - 12), 2.5)
ANYWHERE = spread(10, 150, 601)
BOUNDED = np.linspace(0, 30, 601)

# The facts, the far ends, and the facts again as equalities and as upper bounds.
SETS = {
    "two moments": ("E[z] == 12; std(z) == 4", ANYWHERE, [MEAN, VARIANCE], []),
    "bounded": ("0 <= z <= 30; E[z] == 12; std(z) == 4", BOUNDED, [MEAN, VARIANCE], []),
    "mad": ("0 <= z <= 30; E[z] == 12; E[abs(z - 12)] <= 2.5", BOUNDED, [MEAN], [MAD]),
    "confidence": (
        "0 <= z <= 30; 0.5 <= P[8 <= z <= 14] <= 0.7; E[huber(z - 11, 2)] <= 5",
        BOUNDED,
        [],
        [
            (lambda z: -1.0 * (abs(z - 11) <= 3), -0.5),
            (lambda z: 1.0 * (abs(z - 11) <= 3), 0.7),
            (lambda z: ((z - 11) ** 2 - pos(abs(z - 11) - 2) ** 2) / 2, 5),
        ],
    ),
}
LOSSES = {
    "E[max(0, z - 13, 3*z - 51)]": lambda z: pos(z - 13) + 2 * pos(z - 19),
    "E[min(pos(z - 13), 4) - pos(7 - z)]": lambda z: np.clip(z - 13, 0, 4) - pos(7 - z),
    "P[14 < z < 17 or z <= 5]": lambda z: 1.0 * ((abs(z - 15.5) < 1.5) | (z <= 5)),
    "E[pos(z - 15)^2]": lambda z: pos(z - 15) ** 2,
}
SHAPES = {
    "unimodal(z, mode = 10)": (1, 1),
    "unimodal(z, mode = 10, alpha = 2.5)": (2.5, 1),
    "monotone(z, mode = 10, gamma = 2)": (1, 2),
}


def model(facts, goal, shape="unimodal(z, mode = 10)"):
    return f"random z {{ {facts}; {shape} }}\n{goal}"


@pytest.mark.parametrize("facts", SETS)
@pytest.mark.parametrize("loss", LOSSES)
def test_piecewise_losses_are_exact(facts, loss):
    text, ends, equal, at_most = SETS[facts]
    if facts == "two moments" and "^2" in loss:
        text, ends = text + "; z <= 60", np.minimum(ends, 60)
    shape = list(SHAPES)[(list(SETS).index(facts) + list(LOSSES).index(loss)) % 3]
    primal = Rays(10, ends, *SHAPES[shape]).worst(LOSSES[loss], equal, at_most)
    assert value(model(text, f"evaluate sup({loss})", shape)) == pytest.approx(primal, rel=3e-3)


@pytest.mark.parametrize(
    ("facts", "guarantee", "slack"),
    [
        ("two moments", "exact", 3e-4),
        ("bounded", "conservative", 3e-4),
        ("confidence", "conservative", 1e-3),
    ],
)
def test_newsvendor(facts, guarantee, slack):
    text, ends, equal, at_most = SETS[facts]
    goal = "var x\nminimize sup(E[2*x - 9*min(x, z)])"
    rays = Rays(10, ends[::2], nodes=1000)
    primal = rays.least_worst(lambda x, z: 2 * x - 9 * np.minimum(x, z), (5, 25), equal, at_most)
    assert value(model(text, goal), guarantee) == pytest.approx(primal, rel=slack)


def test_cvar_of_a_capped_loss_is_searched():
    source = """
        random z { E[z] == 45000; std(z) == 10000; unimodal(z, mode = 41500, alpha = 4) }
        evaluate sup(CVaR(min(z, 90000), 0.05))"""
    rays = Rays(4.15, spread(4.15, 15, 401), alpha=4)
    facts = [(lambda z: z, 4.5), (lambda z: (z - 4.5) ** 2, 1)]
    primal = rays.least_worst(lambda t, z: t + 20 * pos(np.minimum(z, 9) - t), (5, 9), facts)
    assert value(source) == pytest.approx(1e4 * primal, rel=3e-4)
    with pytest.raises(droc.DrocError, match="no single program"):
        droc.compile(source=source)


def test_a_maximum_is_not_transformed_piece_by_piece():
    source = model("E[z] == 10; std(z) == 1", "evaluate sup(E[max(0, z - 10.5, 3*z - 33)])")
    rays = Rays(10, spread(10, 30, 801))
    facts = rays.rows([(lambda z: z, 10), (lambda z: (z - 10) ** 2, 1)])
    apart = np.maximum(rays.mean(lambda z: pos(z - 10.5)), rays.mean(lambda z: pos(3 * z - 33)))
    whole = rays.mean(lambda z: np.maximum(pos(z - 10.5), 3 * z - 33))
    assert value(source) == pytest.approx(most(whole, facts), rel=1e-3)
    assert value(source) > most(apart, facts) * 1.005


def test_a_smooth_convex_loss_is_bounded_closely():
    source = model("0 <= z <= 30; E[z] == 12", "evaluate sup(E[exp(z/10)])")
    primal = Rays(10, BOUNDED).worst(lambda z: np.exp(z / 10), [MEAN])
    assert primal <= value(source, "conservative") <= primal * 1.001


def test_a_smooth_concave_loss_is_bounded_closely():
    source = model("0 <= z <= 30; E[z] == 12", "evaluate sup(E[sqrt(z)])")
    primal = Rays(10, BOUNDED).worst(np.sqrt, [MEAN])
    assert primal <= value(source, "conservative") <= primal * 1.001


@pytest.mark.parametrize(
    ("event", "wanted"), [("z >= 10", 1.0), ("z > 10", 0.0), ("z == 10", 1.0), ("z == 7", 0.0)]
)
def test_only_the_mode_can_hold_an_atom(event, wanted):
    source = model("0 <= z <= 10", f"evaluate sup(P[{event}])")
    assert value(source) == pytest.approx(wanted, abs=1e-6)


def test_modes_inside_regimes_share_the_outer_facts():
    source = """
        random z {
          regime 0.7 { unimodal(z, mode = 10); z >= 0 }
          regime 0.3 { monotone(z, mode = 20, gamma = 2); z <= 40 }
          E[z] == 14; std(z) <= 6
        }
        evaluate sup(E[min(pos(z - 18), 8)])"""
    first = Rays(10, pos(spread(10, 150, 501)))
    second = Rays(20, np.minimum(spread(20, 150, 501), 40), gamma=2)

    def both(function):
        return np.append(first.mean(function), second.mean(function))

    equal = [(both(lambda z: z), 14), (np.repeat([1.0, 0.0], 501), 0.7)]
    at_most = [(both(lambda z: (z - 14) ** 2), 36)]
    primal = most(both(lambda z: np.clip(z - 18, 0, 8)), equal, at_most)
    assert value(source) == pytest.approx(primal, rel=1e-3)


@pytest.mark.parametrize(
    "facts",
    [
        "E[z] == 14; std(z) == 2",
        "z >= 11",
        "0 <= z <= 12; E[z] == 11.5",
        "P[z <= 5] >= 0.4; P[5 <= z <= 9] <= 0.1; z >= 0",
    ],
)
def test_facts_that_no_such_distribution_meets(facts):
    assert (
        droc.solve(source=model(facts, "evaluate sup(P[z >= 15])", "z <= 99")).status == "optimal"
    )
    assert (
        droc.solve(source=model(facts, "evaluate sup(P[z >= 15])")).status == "empty_ambiguity_set"
    )


def test_a_regime_whose_support_misses_its_mode_gets_no_weight():
    source = """
        random z {
          var w[2]
          regime w[0] { unimodal(z, mode = 1); 0 <= z <= 3 }
          regime w[1] { unimodal(z, mode = 2); 5 <= z <= 9 }
        }
        evaluate sup(E[pos(z - 2)])"""
    assert value(source) == pytest.approx(0.25, abs=1e-6)


def test_a_long_fraction_and_a_moving_kink_give_a_fine_polygon():
    shape, facts = "unimodal(z, mode = 10, alpha = 2.37)", "E[z] == 12; std(z) == 4"
    bound = droc.solve(source=model(facts, "var x\nminimize x + E[9*pos(z - x)]", shape))
    best = float(bound["x"])
    exact = value(model(facts, f"evaluate sup(E[{best} + 9*pos(z - {best})])", shape))
    assert bound.guarantee == "conservative"
    assert exact <= bound.objective <= exact * (1 + 1e-5)


def test_two_kinks_at_one_place_count_as_one():
    facts = "E[z] == 12; std(z) == 4"
    both = value(model(facts, "var x\nminimize E[2*pos(x - z) + 7*pos(z - x)]"))
    assert both == pytest.approx(value(model(facts, "var x\nminimize E[2*x - 9*min(x, z)]")) + 84)


@pytest.mark.parametrize(
    "goal",
    [
        "evaluate sup(E[min(pos(z - 13), 4)])",
        "evaluate sup(P[z >= 19])",
        "evaluate sup(CVaR(z, 0.1))",
        "evaluate sup(CVaR(min(z, 24), 0.1))",
    ],
)
def test_the_rays_that_are_recovered_attain_the_bound(goal):
    solution = droc.solve(source=model("E[z] == 12; std(z) == 4", goal))
    (report,) = solution.verify()
    assert report.verified
    assert report.attained == pytest.approx(solution.objective, rel=1e-5)


def test_an_awkward_alpha_is_rounded_up():
    def call(alpha):
        shape = f"unimodal(z, mode = 10, alpha = {alpha})"
        return droc.solve(
            source=model("E[z] == 12; std(z) == 4", "evaluate sup(E[pos(z - 15)])", shape)
        )

    awkward = call("sqrt(2)")
    assert awkward.guarantee == "conservative"
    assert "rounded up to 99/70" in awkward.warnings[0]
    assert call(1.4).objective < awkward.objective < call(1.5).objective


def test_cvars_of_capped_losses_in_constraints_are_searched():
    source = """
        var reserve[2] integer
        random z { E[z] == 45000; std(z) == 10000; unimodal(z, mode = 41500, alpha = 4) }
        minimize sum(reserve)
        sup(CVaR(min(z, 90000), 0.05)) <= reserve[0]
        CVaR(min(z, 70000), 0.3) <= reserve[1]"""
    rays = Rays(4.15, spread(4.15, 15, 401), alpha=4)
    facts = [(lambda z: z, 4.5), (lambda z: (z - 4.5) ** 2, 1)]
    primal = [
        rays.least_worst(lambda t, z: t + 20 * pos(np.minimum(z, 9) - t), (4, 9), facts),
        rays.least_worst(lambda t, z: t + pos(np.minimum(z, 7) - t) / 0.3, (4, 7), facts),
    ]
    solution = droc.solve(source=source, exact=True)
    assert solution["reserve"] == pytest.approx(1e4 * np.array(primal), rel=3e-4)


def test_chords_under_a_support_that_does_not_bind_lose_little():
    def source(support):
        facts = f"E[z] == 100; std(z) <= 20; monotone(z, mode = 90, gamma = 3); {support}"
        return f"var x\nrandom z {{ {facts} }}\nminimize E[pos(x - z) + 4*pos(z - x)]"

    bounded = value(source("z >= -200"), "conservative")
    assert bounded == pytest.approx(value(source("")), rel=5e-6)


def test_flat_pieces_that_move_stand_beside_a_fact_off_the_mode():
    source = """
        random z {
            abs(z) <= 4; symmetric(z, center = 0); monotone(z, mode = 0, gamma = 2)
            E[pos(z - 0.5)] <= 0.2
        }
        evaluate sup(CVaR(z, 0.6))"""
    rays = Rays(0, np.linspace(0, 4, 201), gamma=2)
    facts = [(lambda z: pos(z - 0.5) / 2, 0.2)]
    primal = rays.least_worst(lambda t, z: t + (pos(z - t) + pos(-z - t)) / 1.2, (-1, 1), [], facts)
    assert primal - 1e-4 <= value(source, None) <= 1.01 * primal


def test_a_set_with_room_is_not_called_empty_in_large_units():
    source = (
        "param u\nrandom z { monotone(z, mode = -u/2, gamma = 8); E[z] == 0\n"
        "E[pos(z - u/2)] <= u/5 }\nevaluate sup(P[z > u])"
    )
    plain, large = (droc.solve(source=source, data={"u": unit}) for unit in (1, 1e5))
    assert large.status == "optimal"
    assert large.objective == pytest.approx(plain.objective, rel=1e-6)
