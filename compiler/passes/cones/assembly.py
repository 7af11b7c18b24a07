"""Affine constraints become (c, A, b, K), in one pass over their terms."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from droc.ir.arrays import Array
from droc.ir.cones import Cone, Kind
from droc.ir.constraints import Constraint
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.program import ConicProgram, Guarantee
from droc.ir.source import Span
from droc.ir.symbols import Symbols

_ORDER = {kind: place for place, kind in enumerate(Kind)}


@dataclass(frozen=True, eq=False)
class Assembly:
    """A program, and the way from its columns and rows back to symbols and constraints."""

    program: ConicProgram
    ids: Array  # the symbol of each column
    constraints: list[Constraint]
    starts: dict[Constraint, int]

    def rows(self, constraint: Constraint) -> Array:
        """Where each row of a pinned constraint went."""
        rows = self.starts[constraint] + np.arange(constraint.cone.rows)
        result: Array = (
            rows[_small_psd_order(constraint.cone)] if _is_small(constraint.cone) else rows
        )
        return result

    def values(self, x: Array, count: int) -> Array:
        """A value for each of `count` symbols: zero where it has no column."""
        result = np.zeros(count)
        result[0], result[self.ids] = 1, x
        return result


def assemble(
    symbols: Symbols, objective: Expr, constraints: list[Constraint], decisions: Array
) -> Assembly:
    """Minimise the objective. Each of the `decisions` gets a column, used or not."""
    constraints = sorted(constraints, key=lambda c: _ORDER[_stored(c.cone).kind])
    exprs = [
        c.expr.take(_small_psd_order(c.cone)) if _is_small(c.cone) else c.expr for c in constraints
    ]
    rows = Expr.concat(exprs)
    _check_finite([objective, *exprs], [None, *(c.span for c in constraints)], rows)
    used = np.zeros(symbols.count, dtype=bool)
    used[rows.key], used[objective.key], used[decisions], used[0] = True, True, True, True
    ids = used.nonzero()[0]
    small = max(len(rows.val), len(ids)) < 2**31
    column: Array = np.cumsum(used, dtype=np.int32 if small else np.int64) - 1
    # The constants are column 0, which CSC form lets us slice off for free.
    terms = (rows.val, column[rows.key], rows.ptr.astype(column.dtype))
    full = sp.csr_array(terms, shape=(rows.size, len(ids))).tocsc()
    split = full.indptr[1]
    b = np.zeros(rows.size)
    b[full.indices[:split]] = full.data[:split]
    np.negative(full.data, out=full.data)
    terms = (full.data[split:], full.indices[split:], full.indptr[1:] - split)
    c = np.zeros(len(ids))
    c[column[objective.key]] = objective.val
    cones, origins = _runs(constraints)
    program = ConicProgram(
        c[1:],
        sp.csc_array(terms, shape=(rows.size, len(ids) - 1)),
        b,
        cones,
        offset=float(c[0]),
        integer=symbols.integer[ids[1:]].nonzero()[0],
        origins=origins,
        guarantee=Guarantee.HEURISTIC,  # until a caller that knows the steps says more
    )
    starts = np.cumsum([0, *(c.cone.rows for c in constraints)]).tolist()
    return Assembly(program, ids[1:], constraints, dict(zip(constraints, starts, strict=False)))


def _is_small(cone: Cone) -> bool:
    return cone.kind is Kind.PSD and cone.size == 2


def _stored(cone: Cone) -> Cone:
    """A PSD cone of order 2 is the rotated cone, with two entries swapped."""
    return Cone(Kind.ROTATED, 3, cone.count) if _is_small(cone) else cone


def _small_psd_order(cone: Cone) -> Array:
    return np.arange(cone.rows).reshape(-1, 3)[:, [0, 2, 1]].ravel()


def _runs(constraints: list[Constraint]) -> tuple[tuple[Cone, ...], tuple[Span | None, ...]]:
    cones: list[Cone] = []
    origins: list[Span | None] = []
    for constraint in constraints:
        cone = _stored(constraint.cone)
        if cones and cones[-1].times(1) == cone.times(1):
            cones[-1] = cone.times(cones[-1].count + cone.count)
        else:
            cones.append(cone)
            origins.append(constraint.span)
    return tuple(cones), tuple(origins)


def _check_finite(exprs: list[Expr], spans: list[Span | None], rows: Expr) -> None:
    if np.isfinite(rows.val).all() and np.isfinite(exprs[0].val).all():
        return
    span = next(s for e, s in zip(exprs, spans, strict=True) if not np.isfinite(e.val).all())
    raise ModelError("a coefficient of the program is infinite or undefined", span)
