"""With no moments and no decisions, a worst case over densities is an eigenvalue."""

from dataclasses import dataclass

import numpy as np

from droc.algebra.graph import footprint
from droc.ambiguity.density.structure import SquaresDensity
from droc.atoms.risk import E
from droc.backends.options import SolveOptions
from droc.ir.cones import Cone, Kind, problem_class
from droc.ir.program import Status
from droc.ir.sets import RandomBlock
from droc.methods.method import Plan
from droc.passes import statements
from droc.passes.context import Context
from droc.passes.pipeline import Answer, Judge, Outline
from droc.passes.rule import Declined
from droc.passes.scope import Scope


@dataclass(frozen=True)
class Eigenvalue(Plan):
    name = "eigenvalue"

    answer: Answer

    @staticmethod
    def match(ctx: Context) -> "Eigenvalue | Declined":
        model, goal, symbols = ctx.model, ctx.model.objective, ctx.symbols
        # A user who names a solver wants to see it used.
        if goal is None or model.decisions or model.requirements or ctx.options.solver:
            return Declined()
        row = statements.peeled(symbols, goal.expr.flat * goal.sense)
        if row.is_certain or not symbols.is_op(row.symbols(), E).all():
            return Declined()
        outcomes = footprint(symbols, row)[1]
        blocks = [block for block in model.blocks if np.isin(block.ids, outcomes).any()]
        if not all(map(_is_density_alone, blocks)):
            return Declined()
        ctx = Context.of(model, ctx.options, witness=True)
        with ctx.at(goal.span):
            value = statements.objective_of(ctx, goal)[0]
        if not value.is_constant:
            return Declined()
        orders = [trace.space.order for b in blocks for trace in ctx.traces.get(b.root, [])]
        kinds = {1: Kind.NONNEGATIVE, 2: Kind.ROTATED}
        name = problem_class([Cone(kinds.get(order, Kind.PSD)) for order in orders], False)
        objective, values = goal.sense * value.constant.item() + 0.0, np.eye(1, symbols.count)[0]
        outline = Outline.of(ctx, name)
        return Eigenvalue(Answer(Status.OPTIMAL, outline, Eigenvalue.name, objective, values))

    def outline(self) -> Outline:
        return self.answer.outline

    def run(self, options: SolveOptions, judge: Judge | None = None) -> Answer:
        return self.answer


def _is_density_alone(block: RandomBlock) -> bool:
    root = block.root
    has_density = bool(root.structures) and Scope.of(block).only(SquaresDensity)
    return has_density and not root.moments and not root.implied
