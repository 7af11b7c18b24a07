"""Events with decisions in them, as rows that must all hold."""

import numpy as np

from droc.algebra import build
from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import replace
from droc.ir.errors import ModelError, NoRuleError
from droc.ir.events import Event, Leaf
from droc.ir.expr import Expr
from droc.passes.blocks import blocks_of
from droc.passes.builder import Builder
from droc.passes.chance.batches import Rows, decision_free
from droc.passes.chance.facts import may_have_atoms

_ROUND_OFF = 1e-12


def as_rows(builder: Builder, chances: list[tuple[Event, Expr, float]]) -> Rows:
    """A strict comparison becomes a weak one, with a warning wherever that can matter."""
    parts, strict = [], []
    for event, g, _ in chances:
        parts.append(_conjuncts(builder, event, g))
        strict.append(_is_strict(event))
    owner = np.arange(len(parts)).repeat([part.size for part in parts])
    tails = np.array([_checked(builder, tail) for *_, tail in chances])
    rows = Expr.concat(parts)
    open_rows = rows.take((np.array(strict) & (tails < 1))[owner].nonzero()[0])
    if open_rows.size and _edge_matters(builder, open_rows):
        place = f"line {builder.span.line}: " if builder.span else ""
        builder.model.warnings.append(
            f"{place}the event that must hold has a strict comparison, which is compiled as a weak "
            "one; decisions on the very edge may miss the level, so leave a margin if ties matter"
        )
    return Rows(rows, owner, tails)


def _checked(builder: Builder, tail: float) -> float:
    if not -_ROUND_OFF <= tail <= 1 + _ROUND_OFF:
        raise ModelError(
            "the level of a chance constraint must lie between 0 and 1",
            builder.span,
            "a level is a probability: write 0.95 for 95%",
        )
    return float(round(tail)) if min(tail, 1 - tail) <= _ROUND_OFF / 1000 else tail


def _conjuncts(builder: Builder, event: Event, g: Expr) -> Expr:
    if isinstance(event, Leaf):
        return g.part(event.index, event.index + 1) * event.sign
    leaves = [part for part in event.parts if isinstance(part, Leaf)]
    plain = g.take(np.array([leaf.index for leaf in leaves], dtype=np.int64))
    plain *= np.array([leaf.sign for leaf in leaves])
    nested = [_conjuncts(builder, part, g) for part in event.parts if not isinstance(part, Leaf)]
    if event.every:
        return Expr.concat([plain, *nested])
    return _either(builder, plain.split([1] * plain.size) + nested)


def _either(builder: Builder, options: list[Expr]) -> Expr:
    """A union is one row, the least of its options, if the decisions shift them all alike."""
    symbols = builder.symbols
    possible = [o for o in options if not (o.is_constant and (o.constant > 0).any())]
    if len(possible) <= 1:
        return (possible or options)[0]
    if any(option.is_constant for option in possible):
        return Expr.zeros(1)
    rows = Expr.concat(possible)
    shift = rows.select(~decision_free(symbols, rows))
    if not shift.is_certain or len((shift - shift.part(0, 1)).val):
        raise NoRuleError(
            "the event that must hold is a union of regions that move with the decisions (`or`, or "
            "the complement of an `and`), which is not convex in them",
            builder.span,
            "require one of the alternatives with this probability, which is safe",
        )
    fixed = (rows - shift).split([option.size for option in possible])
    each = Expr.concat([build.largest(symbols, part.reshape(1, part.size)) for part in fixed])
    return shift.part(0, 1) - build.largest(symbols, -each.reshape(1, each.size))


def _is_strict(event: Event) -> bool:
    return event.strict if isinstance(event, Leaf) else any(map(_is_strict, event.parts))


def _edge_matters(builder: Builder, rows: Expr) -> bool:
    """Mass on the edge can be nudged across it, unless it is held there or the row vanishes."""
    blocks = blocks_of(builder.model, rows)
    if any(may_have_atoms(builder.symbols, block) for block in blocks):
        return True
    if not is_affine(builder.symbols, rows).all():
        return True
    entry, _, slope = rows.select(rows.right != 0).coefficients()
    lasting = np.zeros(rows.size, dtype=bool)
    lasting[entry[builder.symbols.dependence(slope) == 0]] = True
    at_zero = rows
    for block in blocks:
        at_zero = replace(builder.symbols, at_zero, block.ids, Expr.of(-block.centre / block.scale))
    lasting |= np.abs(at_zero.constant) > at_zero.magnitudes() / _ROUND_OFF**0.5
    return not lasting.all()
