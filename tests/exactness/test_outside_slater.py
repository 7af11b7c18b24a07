"""Sets whose facts can only just be met, so that part of the support has no mass."""

import pytest
from primal import assert_honest

import droc
from droc.api import model_of
from droc.passes.pipeline import lower

THREE = "z in rows([1, 2, 5])"
MODE = "unimodal(z, mode = 0); -5 <= z <= 5"
DENSITY = "regime 0.5 { z ~ sos_density(uniform(0, 1), degree = 2) }"


def largest_outcome(facts):
    return f"var x; random z {{ {facts} }}; minimize x; z <= x"


@pytest.mark.parametrize(
    ("facts", "value"),
    [
        (f"{THREE}; norm(prob(z) - [0.5, 0.5, 0]) <= 0", 2),
        (f"{MODE}; E[z] == 0; E[abs(z - 1)] == 1", 1),
        (f"{MODE}; symmetric(z, center = 0); E[abs(z - 1)] == 1", 1),
        (f"{MODE}; var t <= 1; E[z] == 0; t == E[abs(z - 1)]", 1),
        (f"{DENSITY}; regime 0.5 {{ -3 <= z <= 3; E[z] == -1; E[abs(z)] <= 1 }}", 1),
    ],
)
def test_an_outcome_without_mass_is_not_required_exactly(facts, value):
    assert_honest(largest_outcome(facts), value)


def test_a_density_does_not_spare_another_regime_the_test():
    facts = f"{DENSITY}; regime 0.5 {{ E[z] == 1; E[abs(z)] <= 1 }}"
    assert_honest(f"random z {{ {facts} }}; evaluate sup(P[z < 0])", 0)


@pytest.mark.parametrize(
    ("facts", "value"),
    [
        (f"{THREE}; wasserstein(z, [1, 2]) <= 0", 2),
        (f"{THREE}; wasserstein(z, [2]) <= 0.5; E[z] <= 1.5", 2),
        (f"{THREE}; wasserstein(z, [1.5]) <= 0.5", 2),
        (f"{THREE}; wasserstein(z, [2]) <= 1e-3", 5),
        (f"{THREE}; kl(z, [0.7, 0.299, 0.001]) <= 0.001", 5),
        (f"{THREE}; chi2(z, [0.7, 0.3, 0]) <= 1e-4", 5),
        (f"{MODE}; E[z] == 0; E[abs(z - 1)] == 1.2", 5),
        (f"{DENSITY}; regime 0.5 {{ -3 <= z <= 3; E[z] == -1; E[abs(z)] <= 1.5 }}", 3),
    ],
)
def test_the_outcomes_with_mass_are_found(facts, value):
    result = droc.solve(source=largest_outcome(facts))
    assert (result.guarantee, result.objective) == ("exact", pytest.approx(value, rel=1e-6))


def test_compiling_leaves_the_scenarios_of_the_model_as_they_are():
    facts = "z in rows([1, 2, 5]); sum(prob(z)[:2]) >= 1; 0 <= w <= 1"
    model = model_of(None, f"random z, w {{ {facts} }}; evaluate sup(E[z + w])", None)
    lower(model)
    assert model.blocks[0].root.structures[0].possible.all()
