"""By how much a row can fail at a sample that is given up. No bound is ever guessed.

In: expressions f_i, and a row g_j <= 0 that holds at all samples j but a knapsack's worth.
Out: an upper bound on each f_i over the decisions' region.
Formula: M_i is the (k + 1)-th least over j of max {f_i(x) : g_j(x) <= 0}, if k samples may go.
Theorem: Song, Luedtke and Küçükyavuz, Chance-constrained binary packing problems.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from droc.algebra.intervals import bounds, forget_atom_bounds
from droc.backends.propagation import Box
from droc.ir.arrays import Array, distinct, positions
from droc.ir.atom import Trend
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.ir.symbols import Application
from droc.passes.chance.knapsack import least_kept
from droc.passes.chance.linear_bounds import difference, on_box, on_cut_box
from droc.passes.chance.region import Region, regions
from droc.passes.cones.convexity import blame
from droc.passes.context import Context

PAIR_TERMS = 10_000_000  # of all pairs of samples that one statement compares
_CHUNK = 200_000


@dataclass(frozen=True, eq=False)
class Kept:
    """The samples at which `rows` are above zero weigh at most `capacity`, and are not all."""

    rows: Expr
    weights: Array
    capacity: float

    def least(self, values: Array, samples: Array | slice = slice(None)) -> Array:
        """For each column, a bound on the value at some sample whose row holds."""
        return least_kept(values, self.weights[samples, None], self.capacity)


def upper_bounds(ctx: Context, exprs: Expr, kept: Kept, pair_terms: int = PAIR_TERMS) -> Array:
    """Raises NoRuleError, which names a decision, if there is no finite one."""
    for region in regions(ctx):
        if region.is_empty:
            return np.zeros(exprs.size)
        problem = _Bounding(region, exprs, kept)
        found, undefined = problem.upper_bounds(pair_terms), problem.undefined_atom()
        if np.isfinite(found).all() and undefined is None:
            return found
    if undefined is not None:
        name, span, notes = blame(undefined, ctx.span)
        message = f"`using integers` needs {name} to be defined at every sample, even one given up"
        raise NoRuleError(message, span, "bound the decisions in it so that it is", notes)
    raise problem.refusal(~np.isfinite(found))


@dataclass(frozen=True, eq=False)
class _Linear:
    """Each entry lies between `matrix @ x + low` and `matrix @ x + high`."""

    matrix: Array
    low: Array
    high: Array


class _Bounding:
    """The columns x are the variables and the atoms that most samples share.

    Any other atom counts only by its interval.
    """

    def __init__(self, region: Region, exprs: Expr, kept: Kept) -> None:
        self.region, self.kept, self.symbols = region, kept, region.ctx.symbols
        both = Expr.concat([exprs, kept.rows])
        self.atoms = self.symbols.closure(ids := both.symbols())
        uses = np.bincount(ids.searchsorted(kept.rows.key[kept.rows.key > 0]), minlength=len(ids))
        self.ids = ids[(self.symbols.owner[ids] < 0) | (2 * uses > kept.rows.size)]
        inside = distinct(np.concatenate([ids, *(a.symbols() for f in self.atoms for a in f.args)]))
        self.variables = inside[self.symbols.owner[inside] < 0]
        self.symbols = self.symbols.fork()
        self._narrow(self.variables, region.box(self.variables))
        self.rows = self._linear(kept.rows)
        self._bound_by_samples()
        self.exprs = self._linear(exprs)

    def upper_bounds(self, pair_terms: int) -> Array:
        box, cuts = self.box, self.region.inequalities(self.ids)

        def largest(c: Array) -> Array:
            found = [on_box(c, box), *(on_cut_box(c, a, b, box) for a, b in cuts)]
            return np.asarray(np.min(found, axis=0))

        found = np.minimum(self._about_median(largest), self._by_pairs(largest, cuts, pair_terms))
        if self.region.thorough and np.isinf(found).any():
            found = np.minimum(found, self._about_median(partial(self._by_programs, largest)))
        return np.asarray(found)

    @property
    def box(self) -> Box:
        return Box(*bounds(self.symbols, self.symbols.expr(self.ids)))

    def _narrow(self, variables: Array, box: Box) -> None:
        self.symbols.lower[variables], self.symbols.upper[variables] = box.low, box.high
        forget_atom_bounds(self.symbols)

    def _linear(self, exprs: Expr) -> _Linear:
        column, matrix = positions(self.ids, exprs.key), np.zeros((exprs.size, len(self.ids)))
        matrix[exprs.row[column >= 0], column[column >= 0]] = exprs.val[column >= 0]
        return _Linear(matrix, *bounds(self.symbols, exprs.select(column < 0)))

    def _bound_by_samples(self) -> None:
        """The rows that are kept may bound a variable that nothing else does, as in w'x <= b."""
        box, rows, plain = self.box, self.rows, self.symbols.owner[self.ids] < 0
        least = rows.matrix * np.where(rows.matrix > 0, box.low, np.where(rows.matrix, box.high, 0))
        endless = np.isinf(least)
        least[endless] = 0
        room = -rows.low[:, None] - (least.sum(axis=1, keepdims=True) - least)
        room[endless.sum(axis=1, keepdims=True) > endless] = np.inf
        with np.errstate(divide="ignore", invalid="ignore"):
            limits = room / np.abs(rows.matrix)
        above, below = (
            self.kept.least(np.where(s * rows.matrix > 0, limits, np.inf)) for s in (1, -1)
        )
        low, high = np.maximum(box.low, -below), np.minimum(box.high, above)
        self._narrow(self.ids[plain], Box(np.minimum(low, high), high)[plain])

    def _about_median(self, largest: Callable[[Array], Array]) -> Array:
        """f_i <= (f_i - m) + (m - g_j) for a median row m, in which a VaR's threshold cancels."""
        exprs, rows, median = self.exprs, self.rows, np.median(self.rows.matrix, axis=0)
        beyond = self.kept.least((largest(difference(median, rows.matrix)) - rows.low)[:, None])
        shifted = largest(difference(exprs.matrix, median)) + beyond
        return np.asarray(np.minimum(largest(exprs.matrix), shifted) + exprs.high)

    def _by_pairs(
        self, largest: Callable[[Array], Array], cuts: list[tuple[Array, float]], terms: int
    ) -> Array:
        exprs, box, found = self.exprs, self.box, np.full(len(self.exprs.high), np.inf)
        samples = self._most_binding(terms // max(exprs.matrix.size, 1))
        a, b = self.rows.matrix[samples, None], -self.rows.low[samples, None]
        step = max(_CHUNK // max(a.size, 1), 1)
        for start in range(0, len(found) if len(samples) else 0, step):
            c = exprs.matrix[None, start : start + step]
            pairs = on_cut_box(c, a, b, box)
            if cuts:
                pairs = np.minimum(pairs, largest(difference(c, a)) + b)
            found[start : start + step] = self.kept.least(pairs, samples)
        return np.asarray(found + exprs.high)

    def _most_binding(self, count: int) -> Array:
        """Any samples that cannot all be given up will do. Empty if so few can."""
        rows, box = self.rows, self.box
        ends = np.nan_to_num([box.low, box.high], posinf=0, neginf=0)
        samples = np.argsort(-(rows.matrix @ ends.mean(axis=0) + rows.low))[:count]
        enough = count >= len(rows.low) or self.kept.weights[samples].sum() > self.kept.capacity
        return samples if enough else samples[:0]

    def _by_programs(self, largest: Callable[[Array], Array], c: Array) -> Array:
        """A combination of decisions may be bounded though none of them is."""
        found = largest(c)
        for k in np.isinf(found).nonzero()[0].tolist():
            found[k] = self.region.largest(c[k], self.ids)
            if np.isinf(found[k]):
                break
        return found

    def undefined_atom(self) -> Application | None:
        """A sample's own atom whose domain would bind the decisions after the sample is lost."""
        for atom in self.atoms:
            own = ~np.isin(atom.ids, self.ids)
            for k, arg in enumerate(atom.args):
                if _needs_sign(atom, k) and (bounds(self.symbols, arg)[0][own] < 0).any():
                    return atom
        return None

    def refusal(self, unbounded: Array) -> NoRuleError:
        ctx, symbols, matrix = self.region.ctx, self.symbols, self.exprs.matrix[unbounded]
        ids = self.variables[np.isin(self.variables, self.region.ids)]
        lacks = np.isinf([symbols.lower[ids], symbols.upper[ids]])
        pushes = [np.isin(ids, self.ids[(s * matrix > 0).any(axis=0)]) for s in (-1, 1)]
        cancels = np.isin(ids, self.ids[np.ptp(self.rows.matrix, axis=0) == 0])
        score = lacks * (1 + np.array(pushes) + 2 * ~cancels)
        side, at = np.unravel_index(score.argmax(), score.shape) if score.any() else (0, None)
        name = "the decisions" if at is None else _name(ctx, int(ids[at]))
        return NoRuleError(
            f"`using integers` needs {'an upper' if side else 'a lower'} bound on {name}: without "
            "one, no big M covers a sample that is given up",
            ctx.span,
            "state a bound that the decision cannot pass in practice",
        )


def _needs_sign(atom: Application, k: int) -> bool:
    """Whether the function's conic form keeps its argument k from being negative."""
    op = atom.op
    if op.trends[k : k + 1] in ((Trend.UP_FROM_ZERO,), (Trend.DOWN,)):
        return True
    if not op.has_values or op.is_maximum:
        return False
    args = [np.full((1, arg.shape[1]), -1.0 if i == k else 1.0) for i, arg in enumerate(atom.args)]
    with np.errstate(all="ignore"):
        return not np.isfinite(op.evaluate(*args)).all()


def _name(ctx: Context, symbol: int) -> str:
    decision = next(own for own in ctx.model.decisions if symbol in own.ids)
    index = ", ".join(map(str, np.argwhere(decision.ids == symbol)[0]))
    if decision.part is not None:
        return f"the coefficients of the rule `{decision.name}`"
    return f"`{decision.name}[{index}]`" if index else f"`{decision.name}`"
