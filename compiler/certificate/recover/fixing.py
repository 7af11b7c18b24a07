"""The model at its returned decisions, and what the rules of the main solve claim there."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from droc.algebra import build
from droc.algebra.substitution import replace as replace_terms
from droc.algebra.substitution import substitute
from droc.atoms.functions import INDICATOR
from droc.atoms.risk import CE, SHARPE, STD, SUP
from droc.backends.options import SolveOptions
from droc.ir.arrays import Array, distinct
from droc.ir.constraints import Constraint, zero
from droc.ir.errors import DrocError
from droc.ir.events import Event, Leaf
from droc.ir.expr import Expr
from droc.ir.model import Model, Objective
from droc.ir.source import Span
from droc.ir.symbols import DECISION, Application
from droc.ir.tolerances import SOLVER_NOISE
from droc.passes import statements
from droc.passes.context import Context, Solved
from droc.passes.robust import require_matrix_surely
from droc.passes.worst_case import worst


class Fixed:
    """`values` has the decisions within their bounds; `sizes` is how large each could be."""

    def __init__(self, model: Model, values: Array, options: SolveOptions) -> None:
        # The main solve's solver and tolerance may be too rough for reading duals.
        self._root = Context.of(model, SolveOptions(time_limit=options.time_limit))
        self.model, self.symbols, symbols = self._root.model, self._root.symbols, model.symbols
        count = len(values)
        self.values = values.clip(symbols.lower[:count], symbols.upper[:count])
        self.values = np.where(symbols.integer[:count], self.values.round(), self.values)
        self.sizes = np.maximum(np.abs(self.values), 1.0)
        for decision in model.decisions:
            largest = np.abs(self.values[decision.ids]).max()
            self.sizes[decision.ids] = largest if largest > 10 * SOLVER_NOISE else 1.0

    def ctx(self, span: Span, witness: bool = False) -> Context:
        ctx = self._root.fork(witness)
        ctx.span = span
        return ctx

    def rows(self, rows: Expr, span: Span) -> Expr:
        """The rows with numbers for the decisions."""
        rows = self._without_worst_cases(rows, span)
        ids = self._decisions(rows)
        if not len(ids):
            return rows
        values = self.values[ids] * (np.abs(self.values[ids]) > SOLVER_NOISE / 10 * self.sizes[ids])
        return substitute(self.symbols, rows, ids, Expr.of(values))

    def size(self, rows: Expr) -> Array:
        """The sum of the sizes of each row's terms."""
        sizes = np.append(self.sizes, 1.0)[np.minimum(rows.left, len(self.sizes))]
        return np.bincount(rows.row, np.abs(rows.val) * sizes, rows.size)

    def claims(self, rows: Expr, span: Span) -> Array:
        """The main solve's own bound on each row, shortcuts and all; NaN where there is none."""
        symbols, ctx = self.symbols, self.ctx(span)
        if rows.size > 1 and symbols.is_op(rows.right, CE, SHARPE).any():
            return np.concatenate([self.claims(row, span) for row in rows.split([1] * rows.size)])
        try:
            with ctx.at(span):
                rows = self._without_worst_cases(rows, span)
                if symbols.is_op(rows.right, SHARPE).any():
                    return np.array([self._ratio(rows, span)])
                rows = (
                    self.rows(rows, span)
                    if self._has_binaries(rows, span)
                    else self._held(ctx, rows)
                )
                if rows.size > 1:
                    bounds = worst(ctx, rows)
                    solved = ctx.solve(bounds.sum())
                    return solved.value_of(bounds) if solved.found else np.full(rows.size, np.nan)
                goal, undo = statements.objective_of(ctx, Objective(rows, 1, span))
                value = self._value(ctx.solve(goal))
                return np.array([undo(value) if undo and np.isfinite(value) else value])
        except DrocError:
            return np.full(rows.size, np.nan)

    def _has_binaries(self, rows: Expr, span: Span) -> bool:
        """What `using integers` finds for any decisions, a search for a quantile finds for these.

        The VaR in a `let` has the method of the statements that use it.
        """
        methods, model = self.model.chance_methods(), self.model
        if "integers" not in methods.values() or not statements.takes_chances(self.symbols, rows):
            return False
        spans = [own.constraint.span for own in model.requirements]
        is_statement = span in spans or model.objective is not None and span == model.objective.span
        return methods.get(span) == "integers" or not is_statement

    def _ratio(self, row: Expr, span: Span) -> float:
        """The least Sharpe ratio is the s at which the worst s std(R) - E[R] is zero."""
        from scipy.optimize import brentq

        symbols = self.symbols
        (gain,) = symbols.atom_of(row.right[-1]).restricted(row.right[-1:]).args
        spread, mean = build.functional(symbols, STD, gain), build.expectation(symbols, gain.flat)

        # A solve is judged beside its value, which this keeps away from zero at the root.
        offset = float(self.rows(gain.flat, span).magnitudes().max()) or 1.0

        @cache
        def excess(ratio: float) -> float:
            return float(self.claims(spread * ratio - mean + offset, span)[0]) - offset

        high = next((s for s in 4.0 ** np.arange(8) if not excess(s) <= 0), 0.0)
        try:
            return float(row.constant.item() + row.val[-1] * brentq(excess, 0, high, rtol=1e-7))
        except ValueError:  # no ratio is positive, or every one holds
            return np.nan

    def matrix_claim(self, constraint: Constraint, identity: Array, span: Span) -> float:
        """The least eigenvalue that the main solve allows a matrix."""
        ctx = self.ctx(span)
        level = ctx.variable(1)
        shifted = self._held(ctx, constraint.expr) - level * identity
        require_matrix_surely(ctx, replace(constraint, expr=shifted))
        return -self._value(ctx.solve(-level))

    def tight(self, rows: Expr, span: Span, using: str | None) -> Array:
        """For each chance constraint, whether the main solve's rule leaves its event no room."""
        from droc.passes.chance import table

        found, ctx = statements.chances(self.symbols, rows), self.ctx(span)
        result = np.full(rows.size, using == "descent")
        if using in ("descent", "integers") or not found:
            return result
        ctx.using, room = using, ctx.variable(len(found))
        ctx.at_most_zero(room - 1e-3)
        sides = Expr.concat([g for _, g, _, _ in found])
        held = self._held(ctx, sides).split([g.size for _, g, _, _ in found])
        moved = [
            (event, held[k] + room[k] * (self.size(g).max() * _signs(event, g.size)), tail)
            for k, (event, g, tail, _) in enumerate(found)
        ]
        with suppress(DrocError), ctx.at(span):
            table.require_all(ctx, moved)
            if (solved := ctx.solve(-room.sum())).found:
                result[[row for *_, row in found]] = solved.value_of(room) < 1e-6
        return result

    def moving_event(self, row: Expr) -> Application | None:
        """The event of a probability that depends on the decisions."""
        atoms = self.symbols.closure(row.symbols())
        moving = (
            a for a in atoms if a.is_op(INDICATOR) and self.symbols.depends[a.ids[0]] & DECISION
        )
        return next(moving, None)

    def widened(self, row: Expr, leeway: float) -> Expr:
        """A row of probabilities whose events hold if they fail by no more than the leeway."""
        symbols = self.symbols
        for mean in symbols.batches(distinct(row.right)) if leeway else ():
            inside = mean.args[0].flat
            for atom in symbols.batches(distinct(inside.right)):
                g = atom.args[0] - leeway * _signs(atom.param.event, atom.args[0].shape[1])
                wider = build.rebuild(symbols, atom, (g, atom.args[1]))
                inside = replace_terms(symbols, inside, atom.ids, wider)
            row = replace_terms(symbols, row, mean.ids, build.expectation(symbols, inside))
        return row

    def _value(self, solved: Solved) -> float:
        return solved.value if solved.found else np.nan

    def _decisions(self, rows: Expr) -> Array:
        inside = (
            arg.symbols() for atom in self.symbols.closure(rows.symbols()) for arg in atom.args
        )
        ids = distinct(np.concatenate([rows.symbols(), *inside]))
        return np.asarray(
            ids[(self.symbols.depends[ids] == DECISION) & (self.symbols.owner[ids] < 0)]
        )

    def _held(self, ctx: Context, rows: Expr) -> Expr:
        """The decisions stay variables, as the rules met them, but equations hold them still."""
        ids = self._decisions(rows)
        whole = self.symbols.integer[ids]
        ctx.add(zero(self.symbols.expr(ids[~whole]) - self.values[ids[~whole]]))
        if whole.any():
            return substitute(self.symbols, rows, ids[whole], Expr.of(self.values[ids[whole]]))
        return rows

    def _without_worst_cases(self, rows: Expr, span: Span) -> Expr:
        symbols = self.symbols
        for atom in symbols.closure(rows.symbols())[::-1]:
            if atom.is_op(SUP):
                values = self.claims(atom.args[0].flat, span)
                if np.isnan(values).any():
                    raise DrocError("a worst case inside this one could not be solved again")
                return self._without_worst_cases(
                    substitute(symbols, rows, atom.ids, Expr.of(values)), span
                )
        return rows


def _signs(event: Event, size: int) -> Array:
    """For each comparison, 1 if the event is the likelier the smaller it is, and else -1."""
    if isinstance(event, Leaf):
        return np.asarray(event.sign * (np.arange(size) == event.index), dtype=float)
    return np.asarray(sum(_signs(part, size) for part in event.parts))
