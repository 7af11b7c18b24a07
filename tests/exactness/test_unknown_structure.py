"""Beside a kind of structure that no rule knows, nothing is dropped, assumed or called exact."""

import pytest

from droc.api import model_of
from droc.ir.errors import NoRuleError
from droc.ir.sets import Structure
from droc.passes.analysis.far_bounds import has_far_bounds
from droc.passes.analysis.members import has_evident_member
from droc.passes.context import Context
from droc.passes.pipeline import lower

SETS = {
    "support": "-1 <= z <= 1",
    "covariance": "E[z] == 0; E[z^2] <= 1",
    "scenarios": "z in rows([-1, 0, 2])",
    "ball": "wasserstein(z, [-1, 0, 2]) <= 0.1",
    "symmetry": "symmetric(z, center = 0); -1 <= z <= 1",
}


class Unknown(Structure):
    kind = "unknown"
    name = "an unknown fact"
    rank = 100


def with_unknown(model):
    block, own = model.blocks[0], Unknown()
    own.ids, own.span = block.ids, block.span
    block.root.structures.append(own)
    return model


def read(facts, statements="evaluate sup(E[pos(z)])"):
    return model_of(None, f"random z {{ {facts} }}\n{statements}", None)


@pytest.mark.parametrize("name", SETS)
def test_no_rule_for_a_mean_ignores_it(name):
    assert lower(read(SETS[name])).program.guarantee == "exact"
    with pytest.raises(NoRuleError, match="an unknown fact"):
        lower(with_unknown(read(SETS[name])))


def test_a_mixture_does_not_ignore_it():
    facts = "regime 0.5 { 0 <= z <= 1 }; regime 0.5 { 2 <= z <= 3 }"
    with pytest.raises(NoRuleError, match="a whole mixture with an unknown fact"):
        lower(with_unknown(read(facts)))


@pytest.mark.parametrize("name", ["support", "scenarios", "symmetry"])
def test_a_constraint_on_the_whole_support_is_conservative(name):
    statements = "var x\nx >= z\nminimize x"
    assert lower(read(SETS[name], statements)).program.guarantee == "exact"
    assert lower(with_unknown(read(SETS[name], statements))).program.guarantee == "conservative"


@pytest.mark.parametrize("name", SETS)
def test_no_member_is_evident(name):
    model = read(SETS[name])
    assert has_evident_member(Context.of(model), model.blocks[0])
    assert not has_evident_member(Context.of(with_unknown(model)), model.blocks[0])


def test_a_far_bound_stays():
    model = read("E[z] == 0; E[abs(z)] <= 1; -1e9 <= z <= 1e9")
    assert has_far_bounds(model.blocks[0])
    assert not has_far_bounds(with_unknown(model).blocks[0])
