"""Changes to a model that must leave its value alone, or move it one way, in every family."""

import numpy as np
import pytest
from expectations import value
from hypothesis import given, settings
from hypothesis import strategies as st

# Facts about w = m + s*z, so that no change of m and s changes the set of z.
Z = "(w - m)/s"
FAMILIES = {
    "moments": [f"{Z} >= -2", "E[w] == m", "std(w) <= s"],
    "deviation": [f"abs({Z}) <= 4", "E[w] == m", "E[abs(w - m)] <= s"],
    "exact moments": ["m - 3*s <= w <= m + 4*s", "E[w] == m", "variance(w) == s^2"],
    "confidence": [f"abs({Z}) <= 4", "E[w] == m", f"0.5 <= P[abs({Z}) <= 1] <= 0.8"],
    "regimes": [
        "regime 0.7 { E[w] == m; std(w) <= s }",
        f"regime 0.3 {{ 0 <= {Z} <= 3 }}",
        f"E[{Z}] <= 0.5",
    ],
    "transport": ["wasserstein(w, m + s*y) <= 0.3*s", f"{Z} <= 3"],
    "transport of order 2": ["wasserstein(w, m + s*y, order = 2) <= 0.3*s", f"E[{Z}] <= 0.4"],
    "divergence": ["w in rows(m + s*y)", "kl(w) <= 0.1", f"E[{Z}] <= 0.6"],
    "fit": ["w in rows(m + s*y)", "cramer_von_mises(w) <= 0.1"],
    "symmetry": ["symmetric(w, center = m)", "std(w) <= s"],
    "mode": ["unimodal(w, mode = m - 0.3*s)", "E[w] == m", "std(w) <= s"],
    "density": ["w ~ sos_density(uniform(m - 2*s, m + 3*s), degree = 6)", "E[w] == m"],
}
LOSSES = [f"E[pos({Z} - 0.5)]", f"P[{Z} > 1.25]"]
SAMPLES = np.array([0.5, -1.0, 2.0, 0.0, -0.25])

each_family = pytest.mark.parametrize("facts", FAMILIES.values(), ids=FAMILIES)
quick = settings(max_examples=4, derandomize=True, deadline=None)


def worst(facts, loss, m=0.0, s=1.0, y=SAMPLES):
    body = "\n".join(facts)
    source = f"param m; param s; param y\nrandom w {{\n{body}\n}}\nevaluate sup({loss})"
    return value(source, None, m=m, s=s, y=y)


@each_family
@quick
@given(st.sampled_from(LOSSES), st.floats(-300, 300), st.floats(-5, 5))
def test_shifting_and_rescaling(facts, loss, shift, digits):
    moved = worst(facts, loss, m=shift * 10**digits, s=10**digits)
    assert moved == pytest.approx(worst(facts, loss), abs=2e-6)


@each_family
@quick
@given(st.sampled_from(LOSSES), st.randoms(use_true_random=False))
def test_permuting_facts_and_samples(facts, loss, random):
    shuffled = worst(random.sample(facts, len(facts)), loss, y=random.sample(list(SAMPLES), 5))
    assert shuffled == pytest.approx(worst(facts, loss), abs=2e-6)


@each_family
@pytest.mark.parametrize("loss", LOSSES)
def test_a_redundant_fact_changes_nothing(facts, loss):
    padded = worst(
        [*facts, facts[-1].replace("std(w) <= s", "std(w) <= 2*s"), f"E[{Z}] <= 50"], loss
    )
    assert padded == pytest.approx(worst(facts, loss), abs=2e-6)


@each_family
@pytest.mark.parametrize("loss", LOSSES)
def test_one_more_fact_never_makes_it_worse(facts, loss):
    assert worst([*facts, f"E[({Z})^2] <= 1.6"], loss) <= worst(facts, loss) + 2e-6
