"""Weighted sums of CVaRs of one loss."""

import numpy as np
import pytest
from balls.transport import solved
from pytest import approx

TAILS, WEIGHTS = np.arange(1, 16) / 16, np.linspace(2, 0.3, 15)
SAMPLES = np.random.default_rng(0).normal(size=7)


def spectral(losses):
    shares = np.arange(len(losses) + 1) / len(losses)
    masses = np.diff(np.minimum(shares, TAILS[:, None]), axis=1)
    return (WEIGHTS / TAILS) @ masses @ np.sort(losses)[::-1]


def steepness(power):
    """The norm of the weight that each quantile of the loss has."""
    heights = (WEIGHTS / TAILS)[::-1].cumsum()[::-1]
    return (np.diff(TAILS, prepend=0) @ heights**power) ** (1 / power)


@pytest.mark.parametrize(
    ("fact", "loss", "value"),
    [
        ("z ~ empirical(Y)", "abs(t)", spectral(abs(SAMPLES))),
        ("wasserstein(z, Y, order = 2) <= 8", "t", spectral(SAMPLES) + 0.2 * steepness(2)),
        ("wasserstein(z, Y, order = inf) <= 8", "abs(t)", spectral(abs(SAMPLES) + 0.2)),
        (
            "wasserstein(z, Y) <= 8",
            "softplus(t)",
            spectral(np.logaddexp(0, SAMPLES)) + 0.2 * (WEIGHTS / TAILS).sum(),
        ),
        ("z <= 9120; wasserstein(z, Y) <= 400", "t", 3 * WEIGHTS.sum()),
    ],
)
def test_the_sum_is_exact(fact, loss, value):
    source = f"""param Y[N]; param eps[K]; param w[K]
    random z {{ {fact} }}
    let t = (z - 9000)/40
    evaluate sup(sum(w[k]/(k + 1)*CVaR((k + 1)*{loss}, eps[k]) for k in range(K)))"""
    solution = solved(source, Y=9000 + 40 * SAMPLES, eps=TAILS, w=WEIGHTS)
    assert (solution.objective, solution.guarantee) == (approx(value, rel=1e-5), "exact")
