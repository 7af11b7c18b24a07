"""Just outside the conditions of the rules that take a worst case over a support."""

import numpy as np
import pytest
from primal import assert_honest, grid

# By the condition that it fails: a model, and its true value.
MODELS = {
    "five faces": (
        "let form(y) = sum_squares(y) + 2*sum(y*y[[1, 2, 3, 4, 0]]); random z[4] { z >= 0; "
        "sum(z) <= 1 }; evaluate sup(-form(concat(z, 1 - sum(z))))",
        -0.5,
    ),
    "four faces and no bound": (
        "let horn(y) = sum(y)^2 - 4*sum(y*y[[1, 2, 3, 4, 0]]); random z[4] { z >= 0 }; "
        "evaluate sup(-horn(concat(z, 1)) - 0.01*sum_squares(z - [1, 0, 0, 0]))",
        0,
    ),
    "two ellipses": (
        "random z[2] { sum_squares(z) <= 1; 3*z[0]^2 + z[1]^2 <= 2 }; "
        "evaluate sup(4*z[0]^2 - 2*z[0]*z[1] + 2*z[1]^2 - sum(z))",
        4,
    ),
    "a norm beside a mean": (
        "random z { z >= 0; E[z] == 1; std(z) <= 1 }; evaluate sup(E[norm([z, 1])])",
        (1 + np.sqrt(5)) / 2,
    ),
    "a product on a box with a corner cut off": (
        "random z[2] { 0 <= z <= 1; sum(z) <= 1.8 }; evaluate sup(z[0]*z[1])",
        0.81,
    ),
    "a row that is not convex along an edge": (
        "random z[2] { 0 <= z <= 1 }; evaluate sup(0.1*(z[0] - z[1])^2 - (sum(z) - 0.5)^2)",
        1 / 36,
    ),
    "a box with its corners rounded": (
        "random z[2] { -1 <= z <= 1; norm(z) <= 1.4 }; evaluate sup(sum(z)^2)",
        3.92,
    ),
    "a box off the centre of a spread": (
        "random z { -1 <= z <= 0.49; E[abs(z)] <= 0.5 }; evaluate sup(E[z])",
        0.49,
    ),
    "a box that another constraint cuts": (
        "random z[2] { 0 <= z <= 1; sum(z) <= 1.99 }; evaluate sup(sum(z))",
        1.99,
    ),
    "a spread beside another constraint": (
        "random z[2] { E[abs(z)] <= 1; sum(z) <= 1.99 }; evaluate sup(E[sum(z)])",
        1.99,
    ),
    "groups that the support joins": (
        "random z[2] { -1 <= z <= 1; sum(z) <= 1.99 }; evaluate sup(sum(pos(z)))",
        1.99,
    ),
    "a maximum with a negative weight": (
        "random z { -2 <= z <= 2; E[z^2] == 1 }; evaluate sup(E[-0.1*abs(z)])",
        -0.05,
    ),
    "the outside of a disc": (
        "random z[2] { -1 <= z <= 1; P[norm(z) <= 1] <= 0.9 }; evaluate sup(E[-norm(z, 1)])",
        -0.1,
    ),
    "a confidence set on the edge": (
        "random z { 0 <= z <= 4; P[3.9 <= z <= 4] <= 0.3 }; evaluate sup(E[z])",
        3.93,
    ),
    "a concave loss in a confidence set": (
        "random z { 0 <= z <= 4; P[1.9 <= z <= 2.1] <= 0.3 }; evaluate sup(E[-abs(z - 2)])",
        -0.07,
    ),
    "confidence sets that overlap": (
        "random z { 0 <= z <= 4; P[1 <= z <= 2] == 0.6; P[1.99 <= z <= 3] == 0.6 }; "
        "evaluate sup(E[z])",
        2.8,
    ),
    "an event that is just impossible": (
        "random z[2] { z >= 0; sum(z) <= 1.19 }; evaluate sup(P[z >= 0.6])",
        0,
    ),
    "an event that only its closure meets": ("random z { 0 <= z <= 1 }; evaluate sup(P[z > 1])", 0),
}
# These may be refused, in these words.
HARD = {
    "a factor that can be negative": (
        "var x >= -1, <= 1; random z { -0.1 <= z <= 1; E[z] <= -0.05 }; minimize E[z*x^2]",
        -0.05,
        "not convex",
    ),
    "a matrix that can be indefinite": (
        "var x[2] >= -1, <= 1; random z { 1.05 <= z <= 1.1 }; "
        "minimize E[quad_form(x, [[1, z], [z, 1]])]",
        -0.1,
        "not convex",
    ),
    "a matrix inequality that is not affine": (
        "var t; random z { 0 <= z <= 1 }; t*eye(2) >> diag([z - z^2, 0]); minimize t",
        0.25,
        "NP-hard",
    ),
    "a matrix inequality on a disc": (
        "var t; random z[2] { -1 <= z <= 1; norm(z) <= 1.4 }; t*eye(2) >> diag([sum(z), 0]); "
        "minimize t",
        1.4 * np.sqrt(2),
        "NP-hard",
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_closed_form(name):
    assert_honest(*MODELS[name])


@pytest.mark.parametrize("name", HARD)
def test_right_or_refused(name):
    model, truth, refusal = HARD[name]
    assert_honest(model, truth, refusal=refusal)


def test_a_ball_cut_by_two_half_spaces():
    Q, c = np.array([[2, 3, 12], [3, -19, 6], [12, 6, 0]]), np.array([14, 14, 9])
    # An indefinite quadratic is least on the boundary, and this one on the sphere.
    second, turn = grid(np.linspace(-0.5, 1, 301), np.linspace(0, 2 * np.pi, 2001))
    radius = np.sqrt(1 - second**2)
    z = np.column_stack([radius * np.cos(turn), second, radius * np.sin(turn)])
    z = z[z[:, 0] + 1.2 * z[:, 1] <= 0]
    truth = -((z @ Q + c) * z).sum(axis=1).min()
    support = "random z[3] { norm(z) <= 1; z[1] >= -0.5; z[0] + 1.2*z[1] <= 0 }"
    loss = f"-quad_form(z, {Q.tolist()}) - {c.tolist()} @ z"
    assert_honest(f"{support}; evaluate sup({loss})", truth, tolerance=5e-2)


def test_too_many_pieces():
    # The absolute values along n evenly spread directions sum to 1/sin(pi/2n) at most.
    directions = "param a = pi*range(20)/20; random z[2] { norm(z) <= 1 }"
    loss = "sum(abs(cos(a)*z[0] + sin(a)*z[1]))"
    assert_honest(f"{directions}; evaluate sup({loss})", 1 / np.sin(np.pi / 40))
