"""The largest worst-case Sharpe ratio, as one program in scaled decisions.

In: a return R, affine in the decisions x but for a concave term, and constraints b - A x in K.
Out: with y = t x and t >= 0, the constraints b t - A y in K, and R with its constants times t.
Formula: for the ratio s, the least sup E[R^2 - 2 R] is -s^2 / (1 + s^2). Where the worst mean and
spread do not depend on each other, the least sup std(R) under inf E[R] >= 1 is 1 / s.
Theorem: each multiple of R has the same ratio, and the best one fits the constant 1 by least
squares. The minimum over multiples and the supremum commute, since the set is convex.
Exact when: some decision has a positive worst-case ratio, which solving tests.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from droc.algebra import build
from droc.algebra.boxes import single_terms
from droc.algebra.substitution import replace as replace_symbols
from droc.atoms.risk import STD
from droc.backends.audit import Verdict
from droc.backends.options import SolveOptions
from droc.ir.arrays import Array, ranges
from droc.ir.constraints import Constraint, nonnegative, zero
from droc.ir.errors import ModelError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.model import Model, Requirement
from droc.ir.program import Columns, Rows, Status
from droc.ir.symbols import DECISION, DISTRIBUTION
from droc.passes.blocks import blocks_of
from droc.passes.context import Context, Stage
from droc.passes.pipeline import Answer, Judge, Lowered, answer_of, assemble, lower
from droc.passes.rule import identity
from droc.passes.standardise.means import with_fixed_means
from droc.passes.statements import peeled
from droc.passes.worst_case import worst

# Ratios have no unit. Beyond these, a solver's error decides them.
LEAST_RATIO, _LARGEST_RATIO = 1e-4, 3e3
_FAR = 1e6  # decisions this many times the constants beside them are on their way to infinity

_REMARK = (
    "this program's value is {}, for the Sharpe ratio s; divide each `scaled_` decision by `scale`"
)


@dataclass(frozen=True, eq=False)
class Ratio:
    """The objective is `sense * (shift - weight * sharpe(gain))`, subject to `feasibility`.

    That is the model without its objective, and with a decision for the concave part of the gain.
    """

    model: Model
    feasibility: Model
    gain: Expr
    weight: float
    shift: float
    sense: int

    @staticmethod
    def of(model: Model) -> "Ratio":
        own, goal = Context.of(model).model, model.objective
        assert goal is not None
        symbols, row = own.symbols, peeled(own.symbols, goal.expr.flat * goal.sense)
        _, ids, factor = single_terms(row)
        gain = symbols.atom_of(ids[0]).restricted(ids).args[0].flat
        is_bent = symbols.owner[gain.left] >= 0
        if (is_bent & (gain.right != 0) | (symbols.depends[gain.right] & DECISION != 0)).any():
            raise ModelError(
                "the model is not convex: the random part of a return in `sharpe` must be affine "
                "in the decisions",
                goal.span,
            )
        requirements = list(own.requirements)
        if is_bent.any():
            concave = symbols.variable(1)
            bound = replace(nonnegative(gain.select(is_bent) - concave), span=goal.span)
            requirements.append(Requirement(bound, ()))
            gain = gain.select(~is_bent) + concave
        feasibility = replace(own, objective=None, requirements=requirements)
        return Ratio(model, feasibility, gain, -float(factor[0]), row.constant.item(), goal.sense)

    def objective(self, ratio: float) -> float:
        return self.sense * (self.shift - self.weight * ratio)

    def at(self, objective: float) -> float:
        return (self.shift - self.sense * objective) / self.weight

    def not_positive(self) -> NoRuleError:
        assert self.model.objective is not None
        return NoRuleError(
            "no decision was found with a positive worst-case Sharpe ratio, and below zero the "
            "ratio has no convex form",
            self.model.objective.span,
            "some decision needs a positive worst-case mean and a finite worst-case variance; "
            "`maximize inf(E[R])` shows the best mean",
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ScaledProgram(Lowered):
    """`columns` are those of t, and then of t times each column of the `unscaled` program."""

    ratio: Ratio
    unscaled: Lowered
    columns: Array
    is_least_squares: bool

    def run(self, options: SolveOptions, judge: Judge | None = None) -> Answer:
        if (answer := self.best(options, judge)) is None:
            raise self.ratio.not_positive()
        return answer

    def best(self, options: SolveOptions, judge: Judge | None = None) -> Answer | None:
        """None if the constraints can be met, but with no positive ratio."""
        outline = self.outline()
        if self.to_objective is None:  # only feasibility is asked for
            return replace(self.unscaled.run(options), outline=outline)

        def audit(x: Array, value: float) -> Verdict:
            if judge is None or not LEAST_RATIO < self._ratio(value) < _LARGEST_RATIO:
                return Verdict(0.0)
            return judge.point(self._at(Answer(Status.OPTIMAL, outline, None, value), x))

        answer, x = answer_of(self.program, outline, options, audit, self.driver)
        ratio = 0.0 if answer.objective is None else self._ratio(answer.objective)
        if x is not None and LEAST_RATIO < ratio < _LARGEST_RATIO and not self._is_far(x):
            return replace(self._at(answer, x), is_audited=judge is not None)
        # Every t = 0 meets the scaled constraints, even where the model's own cannot be met.
        feasible = self.unscaled.run(options)
        if feasible.status is not Status.OPTIMAL:
            return Answer(feasible.status, outline, feasible.solver, notes=feasible.notes)
        if answer.status is Status.SOLVER_FAILED:
            return answer
        if x is None or ratio <= LEAST_RATIO:
            return None
        if ratio >= _LARGEST_RATIO:
            note = f"the Sharpe ratio passes {_LARGEST_RATIO:g}: some decision gains with no risk"
            return Answer(Status.UNBOUNDED, outline, answer.solver, notes=(note,))
        note = "the best Sharpe ratio is only approached, as the decisions grow without bound"
        return replace(self._at(answer, x), notes=(*answer.notes, note))

    def _ratio(self, value: float) -> float:
        return _ratio_at(self.is_least_squares, value)

    def _constants_to_terms(self, x: Array) -> float:
        """The least t at which some constant is as large as the other terms of its row."""
        program = self.unscaled.program
        terms, used = abs(program.A) @ np.abs(x[self.columns[1:]]), program.b != 0
        sizes = terms[used] / np.abs(program.b[used])
        return float(sizes[sizes > 0].min()) if sizes.any() else 0.0

    def _is_far(self, x: Array) -> bool:
        return bool(x[self.columns[0]] * _FAR <= self._constants_to_terms(x))

    def _at(self, answer: Answer, x: Array) -> Answer:
        assert answer.objective is not None
        scale = max(x[self.columns[0]], self._constants_to_terms(x) / _FAR**1.5) or 1.0
        ratio = self._ratio(answer.objective)
        slope = (1 + ratio**2) ** 2 / (2 * ratio) if self.is_least_squares else ratio**2
        rate = self.ratio.sense * self.ratio.weight * slope * scale
        duals = {label: dual * rate for label, dual in answer.duals.items()}
        answer = replace(answer, objective=self.ratio.objective(ratio), duals=duals)
        return self.unscaled._at(answer, x[self.columns[1:]] / scale)


def lower_model(model: Model, options: SolveOptions | None, stages: list[Stage] | None) -> Lowered:
    return lower_ratio(Ratio.of(model), options, stages)


def lower_ratio(
    ratio: Ratio,
    options: SolveOptions | None = None,
    stages: list[Stage] | None = None,
    integers: Array | None = None,
) -> ScaledProgram:
    """Integers do not scale, so they must be given: `integers` has a value for each symbol."""
    goal, given = ratio.model.objective, ratio.feasibility
    assert goal is not None
    if integers is None and given.symbols.integer.any():
        raise NoRuleError("with integers, the best Sharpe ratio has no single program", goal.span)
    unscaled = lower(given, options, stages)
    ctx, ids = unscaled.ctx, np.append(0, unscaled.assembly.ids)
    with ctx.at(goal.span):
        scaled, copies = _scale(ctx, unscaled)
        if integers is not None:
            whole = ctx.symbols.integer[ids].nonzero()[0]
            ctx.add(zero(scaled.take(whole) - scaled[0] * integers[ids[whole]]))
        is_least_squares = not _has_separate_mean(ctx, ratio.gain)
        form = _least_squares if is_least_squares else _least_spread
        assembly = assemble(ctx, form(ctx, _scaled_gain(ctx, ratio.gain, ids, scaled)), scaled.key)
    ctx.cache.clear()
    columns, old = assembly.ids.searchsorted(scaled.key), unscaled.assembly.constraints
    starts = np.array([assembly.starts[copy] for copy in copies], dtype=np.int64)
    rows = ranges(starts, np.array([each.cone.rows for each in old], dtype=np.int64))
    decisions = (
        Columns(f"scaled_{d.name}", columns[1 + d.index], d.part)
        for d in unscaled.program.decisions
    )
    program = replace(
        assembly.program,
        decisions=(*decisions, Columns("scale", np.asarray(columns[0]))),
        labels=tuple(Rows(r.label, rows[r.index], r.scale) for r in unscaled.program.labels),
        guarantee=ctx.guarantee,
        remarks=(_REMARK.format("-s^2/(1 + s^2)" if is_least_squares else "1/s"),),
    )
    ctx.model = replace(ctx.model, objective=goal, requirements=ratio.model.requirements)
    to_ratio = partial(_ratio_at, is_least_squares)
    return ScaledProgram(
        ratio.model,
        ctx,
        assembly,
        program,
        to_ratio,
        ratio=ratio,
        unscaled=unscaled,
        columns=columns,
        is_least_squares=is_least_squares,
    )


def _ratio_at(is_least_squares: bool, value: float) -> float:
    if not is_least_squares:
        return 1 / value if value > 0 else np.inf
    return float(np.sqrt(max(-value, 0) / (1 + value))) if value > -1 else np.inf


@identity(
    "scale the decisions and the constants together",
    "the Charnes-Cooper transformation",
    r"b - A x \in K \iff b t - A y \in K, \quad y = t x, \quad t > 0",
    "the Sharpe ratio is the same for each positive multiple of the return",
)
def _scale(ctx: Context, unscaled: Lowered) -> tuple[Expr, list[Constraint]]:
    """The variables t and y; and the scaled constraints, which take the place of the others."""
    symbols, ids = ctx.symbols, np.append(0, unscaled.assembly.ids)
    scaled = ctx.variable(len(ids))
    symbols.lower[scaled.key] = np.where(symbols.lower[ids] >= 0, 0, -np.inf)
    symbols.upper[scaled.key] = np.where(symbols.upper[ids] <= 0, 0, np.inf)
    copies = []
    for each in unscaled.assembly.constraints:
        expr = each.expr
        keys = scaled.key[ids.searchsorted(expr.key)]
        copies.append(replace(each, expr=Expr(expr.shape, expr.ptr, keys, expr.val), pinned=True))
    ctx.constraints = list(copies)
    ctx.at_most_zero(-scaled.part(0, 1))
    return scaled, copies


def _scaled_gain(ctx: Context, gain: Expr, ids: Array, scaled: Expr) -> Expr:
    """In a unit near its random terms' size, since the ratio has none."""
    decided = replace_symbols(ctx.symbols, gain.select(gain.left != 0), ids[1:], scaled[1:])
    total = decided + gain.select(gain.left == 0) * scaled[0]
    return total / (total.select(total.right != 0).magnitudes().item() or 1.0)


def _has_separate_mean(ctx: Context, gain: Expr) -> bool:
    """Whether the mean is known, or else varies independently of the deviations from it."""
    symbols, mean = ctx.symbols, build.expectation(ctx.symbols, gain)
    for block in blocks_of(ctx.model, gain):
        if not all(own.is_convex for own in block.root.structures):
            return True
        mean = with_fixed_means(symbols, mean, block)
    return not symbols.varies_with(mean) & DISTRIBUTION


@identity(
    "the best Sharpe ratio as a least-squares fit",
    "the minimax theorem",
    r"\min_{t \ge 0} \sup \mathbb{E}[(1 - t R)^2] = 1 / (1 + \inf \mathrm{sharpe}(R)^2)",
    "the set is convex, and one distribution sets both the mean and the spread",
)
def _least_squares(ctx: Context, gain: Expr) -> Expr:
    """Without the constant 1, beside which a small ratio would be lost."""
    return worst(ctx, build.expectation(ctx.symbols, build.square(ctx.symbols, gain) - 2 * gain))


@identity(
    "the best Sharpe ratio as the least spread",
    "the Charnes-Cooper transformation",
    r"\min \sup \mathrm{std}(R) : \inf \mathbb{E}[R] \ge 1",
    "the worst mean and the worst spread do not depend on each other",
)
def _least_spread(ctx: Context, gain: Expr) -> Expr:
    ctx.at_most_zero(worst(ctx, -build.expectation(ctx.symbols, gain)) + 1)
    return worst(ctx, build.functional(ctx.symbols, STD, gain.reshape(1, 1)))
