"""The optimum against the recovered distributions alone, which no decision can beat.

Each block's set shrinks to the mixtures of its recovered distributions. That is a subset, since
the set is convex, so the smaller model's optimum bounds the true one from the other side.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from droc.algebra.points import at_points
from droc.ambiguity.scenarios.structure import Scenarios
from droc.backends.options import SolveOptions
from droc.certificate.check.quadrature import Nodes
from droc.certificate.check.setting import Setting
from droc.ir.arrays import Array
from droc.ir.constraints import nonnegative, zero
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.model import Model, Requirement
from droc.ir.program import Guarantee, Status
from droc.ir.sets import RandomBlock, Regime
from droc.ir.symbols import DISTRIBUTION, Symbols
from droc.methods.choice import plan_for
from droc.passes.blocks import blocks_of

# Each worst case meets the atoms of all of them.
_MOST_PAIRS = 200_000


def optimality(
    model: Model, objective: float, witnesses: Sequence[Setting], options: SolveOptions
) -> dict[str, float] | None:
    """None if the smaller model is too large, is not solved exactly, or has no optimum."""
    model = replace(model, symbols=model.symbols.fork())
    if model.objective is None or not witnesses:
        return None
    blocks, requirements = list(model.blocks), list(model.requirements)
    for k, block in enumerate(model.blocks):
        laws = [each.laws[k].outcomes() for each in witnesses if k in each.laws]
        worst = [each.outcomes[k] for each in witnesses if k in each.outcomes]
        points = np.unique(np.vstack([np.zeros((0, len(block.ids))), *worst]), axis=0)
        pairs = (len(points) + sum(len(law.weights) for law in laws)) * len(witnesses)
        if pairs > _MOST_PAIRS or not all(law.discrete for law in laws):
            return None
        if len(laws) > 1 and not all(own.is_convex for own in block.root.structures):
            return None
        if laws:
            blocks[k] = _on_mixtures(model.symbols, block, laws)
            requirements += _at_outcomes(model, block, points) if worst else []
        elif worst:
            blocks[k] = _on_points(model.symbols, block, points, None)[0]
    smaller = replace(model, blocks=blocks, requirements=requirements)
    try:
        answer = plan_for(smaller, options).run(options)
    except DrocError:
        return None
    is_exact = answer.status is Status.OPTIMAL and answer.outline.guarantee is Guarantee.EXACT
    if not is_exact or answer.objective is None:
        return None
    gap = model.objective.sense * (objective - answer.objective)
    return {"bound": answer.objective, "gap": gap + 0.0}


def _on_points(
    symbols: Symbols, block: RandomBlock, points: Array, weights: Array | None
) -> tuple[RandomBlock, Expr]:
    """The block on a finite support, and the probabilities of its points."""
    own = symbols.variable(len(points), depends=DISTRIBUTION, lower=0.0)
    standard, possible = (points - block.centre) / block.scale, np.ones(len(points), dtype=bool)
    support = Scenarios(block.ids, standard, own.right, possible, weights, block.span)
    root = Regime(block.span, structures=[support], mean=np.full(len(block.ids), np.nan))
    return replace(block, root=root), own


def _on_mixtures(symbols: Symbols, block: RandomBlock, laws: list[Nodes]) -> RandomBlock:
    points = np.vstack([law.values.T for law in laws])
    weights = np.concatenate([law.weights / law.weights.sum() for law in laws])
    if len(laws) == 1:
        return _on_points(symbols, block, points, weights)[0]
    block, own = _on_points(symbols, block, points, None)
    shares = symbols.variable(len(laws), depends=DISTRIBUTION, lower=0.0)
    which = np.arange(len(laws)).repeat([len(law.weights) for law in laws])
    facts = zero(own - shares.take(which) * weights), nonnegative(shares)
    block.root.auxiliaries.append(shares)
    block.root.moments += [replace(fact, span=block.span) for fact in facts]
    return block


def _at_outcomes(model: Model, block: RandomBlock, points: Array) -> Iterator[Requirement]:
    """The almost sure constraints at worst outcomes, which the distributions may leave out."""
    for given in (requirement.constraint for requirement in model.requirements):
        is_sure = not (model.symbols.dependence(given.expr) & DISTRIBUTION).any()
        if is_sure and not given.expr.is_certain and block in blocks_of(model, given.expr):
            standard = (points - block.centre) / block.scale
            rows = at_points(model.symbols, given.expr.flat, block.ids, standard).flat
            cone = given.cone.times(given.cone.count * len(points))
            yield Requirement(replace(given, cone=cone, expr=rows), rows.shape)
