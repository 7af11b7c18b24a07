"""Just outside the conditions of the shortcuts for Wasserstein balls."""

import numpy as np
import pytest
from primal import assert_honest

# By the condition that it fails: a model, and its true value.
MODELS = {
    "a box in the 2-norm": (
        "random z[2] { z <= 1; wasserstein(z, [[0, 0.9], [0.9, 0]]) <= 0.5 }; "
        "evaluate sup(E[sum(z)])",
        1 + np.sqrt(0.24),
    ),
    "a box at order 2": (
        "random z { z <= 1; wasserstein(z, [0, 0.9], norm = 1, order = 2) <= 0.5 }; "
        "evaluate sup(E[z])",
        0.85,
    ),
    "a sample outside the box": (
        "random z { z <= 1; wasserstein(z, [0, 1.01], norm = 1) <= 0.1 }; evaluate sup(E[z])",
        0.595,
    ),
    "a support that is no box": (
        "random z[2] { sum(z) <= 1; wasserstein(z, [[0, 0]], norm = 1) <= 1.01 }; "
        "evaluate sup(E[sum(z)])",
        1,
    ),
    "two balls": (
        "random z { wasserstein(z, [0]) <= 1; wasserstein(z, [-0.01]) <= 1 }; evaluate sup(E[z])",
        0.99,
    ),
    "symmetry": (
        "random z { wasserstein(z, [0]) <= 1; symmetric(z, center = 0) }; evaluate sup(E[pos(z)])",
        0.5,
    ),
    "scenarios": (
        "random z { z in rows([0, 0.99]); wasserstein(z, [0]) <= 1 }; evaluate sup(E[z])",
        0.99,
    ),
    "a ball about one component": (
        "random z[2] { wasserstein(z[0], [0]) <= 0.5; 0 <= z[1] <= 0.01 }; evaluate sup(E[sum(z)])",
        0.51,
    ),
    "many pieces in a box": (
        "random z[7] { -0.1 <= z <= 0.1; wasserstein(z, zeros(1, 7), norm = 1) <= 0.71 }; "
        "evaluate sup(E[norm(z, 1)])",
        0.7,
    ),
    "many pieces at order 2": (
        "random z[7] { wasserstein(z, zeros(1, 7), order = 2) <= 0.9 }; "
        "evaluate sup(E[norm(z, 1)])",
        0.9 * np.sqrt(7),
    ),
    "a square on a support": (
        "random z { -1 <= z <= 1.99; wasserstein(z, [1], order = 2) <= 1 }; evaluate sup(E[z^2])",
        1.99**2,
    ),
    "a square at order 1": (
        "random z { wasserstein(z, [1]) <= 0.1 }; evaluate sup(E[z^2])",
        np.inf,
    ),
    "a square with a negative weight": (
        "random z { wasserstein(z, [1], order = 2) <= 0.5 }; evaluate sup(E[-z^2])",
        -0.25,
    ),
    "two squares in another norm": (
        "random z[2] { wasserstein(z, [[0, 0]], norm = 1, order = 2) <= 1 }; "
        "evaluate sup(E[sum_squares(z)])",
        1,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_closed_form(name):
    assert_honest(*MODELS[name])
