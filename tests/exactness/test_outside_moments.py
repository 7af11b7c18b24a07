"""Just outside the conditions of the shortcuts for moments, and of the rules for risk measures."""

import numpy as np
import pytest
from primal import assert_honest

# By the condition that it fails: a model, and its true value.
MODELS = {
    "a support that cuts off an atom": (
        "random z { E[z] == 0; std(z) <= 1; z >= -0.9 }; evaluate sup(E[pos(z)])",
        0.9 / 1.81,
    ),
    "symmetry beside two moments": (
        "random z { E[z] == 0; std(z) <= 1; symmetric(z, center = 0) }; "
        "evaluate sup(E[pos(z - 0.5)])",
        0.25,
    ),
    "a piece that is not affine": (
        "random z { E[z] == 0; std(z) <= 1 }; evaluate sup(E[pos(z) + 0.01*z^2])",
        0.51,
    ),
    "a mean that is nearly fixed": (
        "random z[2] { E[z[0]] == 1; -0.01 <= E[z[1]] <= 0.01 }; evaluate sup(E[sum(z)])",
        1.01,
    ),
    "a third fact": (
        "random z { E[z] == 0; std(z) <= 1; E[abs(z)] <= 0.98 }; evaluate sup(E[pos(z)])",
        0.49,
    ),
    "a weighted order that is no congruence": (
        "random z[2] { E[z] == 0; [[1, 0.9], [0.9, 1]]*E[outer(z)] << eye(2) }; "
        "evaluate sup(E[abs(sum(z))])",
        2 / np.sqrt(1.9),
    ),
    "a support that is not symmetric": (
        "random z { -0.9 <= z <= 1; symmetric(z, center = 0) }; evaluate sup(E[abs(z)])",
        0.9,
    ),
    "VaR beside a mean": ("random z { 0 <= z <= 1 }; evaluate sup(VaR(z, 0.9) - E[z])", 0.1),
    "shortfall beside a mean": (
        "let U(y) = y; random z { 0 <= z <= 1 }; evaluate sup(shortfall(z, U) - 0.99*E[z])",
        0.01,
    ),
    "an OCE with no finite variance": (
        "let U(y) = y + 0.01*pos(y)^2; random z { E[z] == 0 }; evaluate sup(OCE(z, U))",
        np.inf,
    ),
    "an OCE whose slope stays off 1": (
        "let U(y) = max(0.99*y, 2*y); random z { z ~ empirical([-1, 1]) }; evaluate sup(OCE(z, U))",
        0.01,
    ),
    "an odd power of a mean below zero": (
        "random z { -2 <= E[z] <= -0.1 }; evaluate sup(E[z]^3)",
        -0.001,
    ),
    "an odd power of a mean of either sign": (
        "random z { -1.01 <= E[z] <= 1 }; evaluate sup(E[z]^3)",
        1,
    ),
    "an even negative power across zero": ("var x >= -1.01, <= 1; minimize x^-2", 1.01**-2),
}
# These may be refused, in these words.
HARD = {
    "a risk measure with a negative weight": (
        "random z { 0.5 <= z <= 1 }; evaluate sup(-0.1*VaR(z, 0.1))",
        -0.05,
        "not convex",
    ),
    "a function of a mean beside a mean": (
        "random z { 0 <= z <= 1 }; evaluate sup(E[z]^2 - 0.1*E[z])",
        0.9,
        "no rule",
    ),
    "a Sharpe ratio above a negative bound": (
        "var x; random z { z ~ empirical([-1, 1]) }; sharpe(z + x) >= -0.1; minimize x",
        -0.1,
        "positive constant",
    ),
    "a scenario that is concave in the decision": (
        "var x >= -1, <= 1; random z { z ~ empirical([-0.2, 0.1]) }; minimize E[z*x^2]",
        -0.05,
        "not convex",
    ),
    "a composition that is not monotone": (
        "var x >= -0.5, <= 0.5; minimize abs(x^2 - 1)",
        0.75,
        "not convex",
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_closed_form(name):
    assert_honest(*MODELS[name])


@pytest.mark.parametrize("name", HARD)
def test_right_or_refused(name):
    model, truth, refusal = HARD[name]
    assert_honest(model, truth, refusal=refusal)


def test_slopes_off_one_line():
    # With the mass p on the first two pieces, the mean is the trace of the root of the slopes'
    # covariance.
    p = np.linspace(0, 1, 100_001)
    truth = (np.sqrt(p) + 0.2 * np.sqrt(p * (1 - p))).max()
    facts = "random z[2] { E[z] == 0; cov(z) << eye(2) }"
    assert_honest(facts + "; evaluate sup(E[max(z[0], -z[0], 0.2*z[1])])", truth)
