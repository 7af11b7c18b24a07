"""A method: a linear objective over a box is least at a corner."""

import numpy as np

from droc.extending import Answer, Declined, Guarantee, Outline, Plan, Status, Step, Theorem


class Corner(Plan):
    name = "corner"

    @staticmethod
    def match(ctx):
        model, symbols = ctx.model, ctx.symbols
        if [decision.name for decision in model.decisions] != ["corner"]:
            return Declined()  # so that it leaves the models of other tests alone
        if model.blocks or symbols.atoms or not model.objective or symbols.integer.any():
            return Declined("the model is not a linear program")
        ids = model.decisions[0].ids.ravel()
        sides = symbols.upper[ids] - symbols.lower[ids]
        is_box = np.isfinite(sides).all() and (sides >= 0).all()
        if not is_box or not all(own.declared for own in model.requirements):
            return Declined("the constraints are not a box")
        return Corner(ctx)

    def __init__(self, ctx):
        self.ctx, self.goal = ctx, ctx.model.objective

    def outline(self):
        step = Step(Theorem("take the best corner"), self.goal.span, "a box", Guarantee.EXACT)
        return Outline.of(self.ctx, "LP").with_steps(step)

    def run(self, options, judge=None):
        symbols, cost = self.ctx.symbols, self.goal.expr
        slopes = np.bincount(cost.left, self.goal.sense * cost.val, len(symbols.lower))
        values = np.where(slopes > 0, symbols.lower, symbols.upper)[: symbols.count]
        objective = cost.evaluate(values).item()
        return Answer(Status.OPTIMAL, self.outline(), self.name, objective, values)
