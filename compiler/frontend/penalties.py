"""Reading a distance or a divergence outside a `random` block, where it is a penalty."""

from dataclasses import replace

import numpy as np

from droc.algebra import build
from droc.algebra.boxes import single_terms
from droc.frontend.calls import call
from droc.frontend.evaluator import Evaluator
from droc.frontend.facts import misplaced
from droc.frontend.site import Fact, Site, outcomes
from droc.frontend.values import Value, numeric
from droc.ir.arrays import Array
from droc.ir.constraints import nonnegative
from droc.ir.errors import ModelError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.penalties import DISTANCE, DivergenceCost, TransportCost
from droc.ir.sets import RandomBlock, Regime
from droc.ir.symbols import DISTRIBUTION, OUTCOME
from droc.passes import registry
from droc.passes.blocks import blocks_of
from droc.syntax import tree


class _SiteOutside(Site):
    """Past its block, a random variable is a centre plus a multiple of a standardised outcome."""

    def outcomes(self, z: Value) -> Array:
        given = Expr.of(numeric(z)).flat
        (block,), (entry, ids, factor) = blocks_of(self.evaluator.model, given), single_terms(given)
        if len(entry) == given.size and np.isin(ids, block.ids).all():
            at = ids - block.ids[0]
            if (factor == block.scale[at]).all() and (given.constant == block.centre[at]).all():
                return outcomes(self.evaluator.symbols.expr(ids), block.ids)
        raise ModelError(f"`{self.word}` takes a random variable, not an expression")


def read_penalty(evaluator: Evaluator, node: tree.Call) -> Value:
    fact, symbols = registry.fact(node.function.id), evaluator.symbols
    if not isinstance(fact, Fact) or "penalty" not in fact.forms:
        return misplaced(node)
    args, keywords = evaluator.arguments(node)
    subject = Expr.of(numeric(args[0] if args else keywords.get("z", np.zeros(())))).flat
    blocks = blocks_of(evaluator.model, subject) if symbols.varies_with(subject) == OUTCOME else []
    if len(blocks) != 1:
        raise ModelError(f"`{node.function.id}` takes random variables of one `random` block")
    block, own = blocks[0], Regime(node.span)
    where = block.ids, own, lambda: block.root.structures, own.moments.append, node.span
    site = _SiteOutside(evaluator, *where, node, block.ids[:0])
    cost = call(site.word, fact.read, site, args, keywords)
    if isinstance(cost, TransportCost):
        _check_composition(block, cost, site)
    else:
        bound = symbols.variable(1, depends=DISTRIBUTION)
        facts = *own.moments, replace(nonnegative(bound - cost), span=node.span)
        cost = DivergenceCost(block.root, facts, bound)
    evaluator.mark(node.span)
    return build.functional(symbols, DISTANCE, subject.reshape(1, subject.size), param=cost).sum()


def _check_composition(block: RandomBlock, cost: TransportCost, site: Site) -> None:
    ball = cost.structure
    for own in (own for regime in block.root.walk() for own in regime.structures):
        composes = own.kind in ball.composes_with or ball.kind in own.composes_with
        if not composes or not own.has_point_masses:
            raise NoRuleError(f"no rule joins `{own.span.excerpt}` and the penalty `{site.word}`")
    if block.root.regimes and "regimes" not in ball.composes_with:
        raise NoRuleError(f"no rule covers a whole mixture with {ball.name}")
