"""Atoms become cones.

In: constraints whose terms may be atoms.
Out: constraints that are affine, in which each atom's symbol is its epigraph variable. An atom that
is alone in an inequality needs no variable: the rest of the inequality takes its place.
Exact when: the composition rules hold, which is checked here.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from droc.algebra.curvature import directions
from droc.algebra.pieces import piece_counts
from droc.atoms.functions import OUTER
from droc.atoms.risk import SUP
from droc.ir.arrays import Array, distinct, positions
from droc.ir.atom import CONCAVE, CONVEX
from droc.ir.cones import Kind, triangle_index
from droc.ir.constraints import Constraint, nonnegative, semidefinite, zero
from droc.ir.expr import Expr
from droc.ir.source import Span
from droc.ir.symbols import Application, Symbols
from droc.passes.cones.convexity import check, check_constraint, nonlinear
from droc.passes.cones.forms import conic_form

# From a `sup` to a convex bound on it, and the constraints that the bound rests on.
WorstCaseForm = Callable[[Application, Span | None], tuple[Expr, list[Constraint]]]


@dataclass(eq=False, slots=True)
class Owned:
    """A constraint, and for each cone the symbol whose use calls for it (0: always)."""

    constraint: Constraint
    owner: Array

    @staticmethod
    def always(constraint: Constraint) -> "Owned":
        return Owned(constraint, np.zeros(constraint.cone.count, dtype=np.int64))


class Lowering:
    def __init__(self, symbols: Symbols, worst_case: WorstCaseForm | None = None) -> None:
        self.symbols = symbols
        self.worst_case = worst_case
        self.affine: list[Owned] = []
        self.defined = np.zeros(0, dtype=np.int64)
        self.on_demand = False  # whether a definition belongs to its symbol, or always applies

    def add(self, constraints: list[Constraint], owner: Array | None = None) -> None:
        for constraint in constraints:
            check_constraint(self.symbols, constraint)
        self._run([Owned.always(c) if owner is None else Owned(c, owner) for c in constraints])

    def define(self, ids: Array, span: Span | None) -> None:
        """Bound these atoms on the side on which they are convex."""
        user = replace(zero(Expr.zeros(0)), span=span)
        self._run(self._define(ids[nonlinear(self.symbols, ids)], user))

    def _run(self, pending: list[Owned]) -> None:
        while pending:
            atoms = [self._atom_terms(item.constraint.expr) for item in pending]
            used, uses = np.unique(np.concatenate([ids for _, ids in atoms]), return_counts=True)
            once = used[(uses == 1) & (positions(self.defined, used) < 0)]
            following: list[Owned] = []
            for item, (terms, ids) in zip(pending, atoms, strict=True):
                if len(ids):
                    item, ids = self._inline(item, terms, ids, once, following)
                    following += self._define(distinct(ids), item.constraint)
                if item.constraint.cone.count:
                    self.affine.append(item)
            pending = following

    def _atom_terms(self, expr: Expr) -> tuple[Array, Array]:
        ids = expr.key if expr.is_certain else expr.left + expr.right
        terms = nonlinear(self.symbols, ids).nonzero()[0]
        return terms, ids[terms]

    def _inline(
        self, item: Owned, terms: Array, ids: Array, once: Array, out: list[Owned]
    ) -> tuple[Owned, Array]:
        """Take out the rows that bound one atom. Returns the rest, and the atoms left in them."""
        symbols, source = self.symbols, item.constraint
        expr = source.expr
        if source.cone.kind is not Kind.NONNEGATIVE or source.pinned:
            return item, ids
        row = expr.ptr.searchsorted(terms, side="right") - 1
        alone = (np.bincount(row)[row] == 1) & (positions(once, ids) >= 0)
        alone &= symbols.where(ids, lambda atom: atom.op.curvature == CONVEX) == (
            expr.val[terms] < 0
        )
        alone &= ~symbols.is_op(ids, OUTER)
        # A maximum repeats the rest of the row in each piece.
        repeats = alone & symbols.where(ids, lambda atom: atom.op.is_maximum)
        copies = (piece_counts(symbols, ids[repeats]) - 1) * (expr.counts[row[repeats]] - 2)
        alone[repeats] = copies <= 4
        if not alone.any():
            return item, ids
        order = ids[alone].argsort()
        taken, rows = ids[alone][order], row[alone][order]
        keep = np.ones(len(expr.val), dtype=bool)
        keep[terms[alone]] = False
        targets = expr.select(keep).take(rows) / -expr.val[terms[alone][order]]
        for atom in symbols.batches(taken):
            at = taken.searchsorted(atom.ids)
            out += self._form(atom, targets.take(at), item.owner[rows[at]], source)
        rest = np.delete(np.arange(expr.size), rows)
        kept = replace(source, cone=source.cone.times(len(rest)), expr=expr.take(rest))
        return Owned(kept, item.owner[rest]), ids[~alone]

    def _define(self, ids: Array, user: Constraint) -> list[Owned]:
        ids = ids[positions(self.defined, ids) < 0]
        if not len(ids):
            return []
        is_outer = self.symbols.is_op(ids, OUTER)
        out: list[Owned] = []
        found = [self.defined, ids]
        for whole, _ in self.symbols.by_atom(ids[is_outer]):
            out.append(self._outer(whole, user))
            found.append(whole.ids)
        self.defined = distinct(np.concatenate(found))
        for atom in self.symbols.batches(ids[~is_outer]):
            out += self._form(atom, self.symbols.expr(atom.ids), atom.ids * self.on_demand, user)
        return out

    def _form(self, atom: Application, target: Expr, owner: Array, user: Constraint) -> list[Owned]:
        symbols = self.symbols
        if atom.is_op(SUP):
            assert self.worst_case is not None
            bound, made = self.worst_case(atom, user.span)
            check(symbols, bound, np.ones(bound.size), user.span)
            for constraint in made:
                check_constraint(symbols, constraint)
            made.append(replace(nonnegative(target - bound), span=user.span))
            return [Owned.always(constraint) for constraint in made]
        sign = -1 if atom.op.curvature == CONCAVE else 1
        for trend, arg in zip(atom.op.trends, atom.args, strict=True):
            if len(self._atom_terms(arg)[0]):
                check(symbols, arg, directions(symbols, trend, arg) * sign, user.span)
        fresh = partial(symbols.variable, depends=int(symbols.depends[atom.ids[0]]))
        return [
            Owned(replace(part, span=user.span, step=user.step), owner[entry])
            for part, entry in conic_form(symbols, atom, target, fresh)
        ]

    def _outer(self, atom: Application, user: Constraint) -> Owned:
        """U >> x x' by a Schur complement. The first entry of U stands for them all."""
        (vector,) = atom.args
        check(self.symbols, vector, np.zeros(vector.size), user.span)
        entries = Expr.concat([self.symbols.expr(atom.ids), vector, Expr.of(1.0)])
        cone = semidefinite(entries.take(triangle_index(vector.size + 1)))
        return Owned(replace(cone, span=user.span, step=user.step), atom.ids[:1] * self.on_demand)
