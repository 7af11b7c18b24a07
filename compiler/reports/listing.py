"""The model after each pass, for `droc explain --ir`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.sets import Regime
from droc.ir.source import Span, printable
from droc.passes.context import Stage
from droc.passes.pipeline import Lowered, lower
from droc.reports.derivation import counted
from droc.reports.notation import Notation, standardisation

_MOST_CONSTRAINTS = 12  # for one statement
_MOST_REGIMES = 6

# For each stage that a pass shows: its heading, and the form of a row.
_STAGES = {
    "worst-case expectation": ("Risk: the worst-case expectations", "sup E[{}]"),
    "for-all constraint": ("Duality: the constraints that hold for all outcomes", "{} <= 0"),
}

Block = tuple[Span | None, list[str]]


@dataclass(frozen=True)
class Row:
    line: int | None
    text: str


@dataclass(frozen=True)
class Pass:
    name: str
    rows: list[Row]


@dataclass(frozen=True)
class Listing:
    legend: str
    passes: list[Pass]


def listing_of(model: Model, single: bool = True) -> Listing:
    """Unless the model has a `single` program, only the checked model is shown."""
    stages: list[Stage] = []
    lowered = lower(model, stages=stages) if single else None
    notation = Notation(lowered.model if lowered else model)
    added = f"{notation.stem}1, {notation.stem}2, ..."
    legend = f"z~ stands for z centred and scaled; {added} are variables that the compiler adds."
    passes = [_pass("Check: the model, with its data put in", _checked(model, notation))]
    if lowered is None:
        return Listing(legend, passes)
    for name in dict.fromkeys([*_STAGES, *(stage[0] for stage in stages)]):
        heading, form = _STAGES.get(name, (name.capitalize(), "{}"))
        own = ((span, notation.entries(expr, form)) for kind, span, expr in stages if kind == name)
        passes.append(_pass(heading, own))
    convex = _program(lowered, lowered.ctx.constraints, notation)
    passes.append(_pass("Elimination: the convex model", convex))
    notation.opened = False
    conic = _program(lowered, lowered.assembly.constraints, notation)
    passes.append(_pass("Cones: the conic program", conic))
    return Listing(legend, [found for found in passes if found.rows])


def as_text(listing: Listing) -> str:
    parts = [listing.legend]
    for found in listing.passes:
        lines, last = [found.name, "-" * len(found.name)], None
        for row in found.rows:
            place = f"line {row.line}" if row.line and row.line != last else ""
            lines.append(f"{place:<9} {row.text}")
            last = row.line
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def _pass(name: str, blocks: Iterator[Block]) -> Pass:
    ordered = sorted(blocks, key=lambda block: block[0].start if block[0] else np.inf)
    rows = []
    for span, texts in ordered:
        line = span.line if span else None
        rows += [Row(line, printable(text)) for text in texts]
    return Pass(name, rows)


def _checked(model: Model, notation: Notation) -> Iterator[Block]:
    for decision in model.decisions:
        part = "" if decision.part is None else f".{decision.part or 'constant'}"
        kind = " integer" * bool(model.symbols.integer[decision.ids].any())
        yield decision.span, [f"var {decision.name}{part}{list(decision.ids.shape) or ''}{kind}"]
    for block in model.blocks:
        yield block.span, [f"random: {text}" for text in standardisation(block)]
        yield from _facts(block.root, model, notation, "  ")
    for requirement in model.requirements:
        yield requirement.constraint.span, notation.constraint(requirement.constraint)
    if goal := model.objective:
        verb = "evaluate" if goal.evaluate else "minimize" if goal.sense > 0 else "maximize"
        yield goal.span, notation.entries(goal.expr, verb + " {}")


def _facts(regime: Regime, model: Model, notation: Notation, indent: str) -> Iterator[Block]:
    blocks = [*_grouped([*regime.support, *regime.moments], notation)]
    for structure in regime.structures:
        blocks.append((structure.span, [structure.describe(model.symbols, notation.show)]))
    for inner in regime.regimes[:_MOST_REGIMES]:
        assert inner.weight is not None
        own = sorted(_facts(inner, model, notation, "  "), key=lambda b: b[0].start if b[0] else 0)
        texts = [text for _, some in own for text in some]
        blocks.append((inner.span, [f"regime {notation.vector(inner.weight)}:", *texts]))
    if rest := regime.regimes[_MOST_REGIMES:]:
        blocks.append((rest[0].span, [f"... and {counted(len(rest), 'more regime')}"]))
    for span, texts in blocks:
        yield span, [indent + text for text in texts]


def _program(
    lowered: Lowered, constraints: Sequence[Constraint], notation: Notation
) -> Iterator[Block]:
    yield from _grouped(constraints, notation)
    program, goal = lowered.program, lowered.model.objective
    if goal:
        used = program.c.nonzero()[0]
        cost = (Expr.units(lowered.assembly.ids[used]) * program.c[used]).sum() + program.offset
        yield goal.span, notation.entries(cost, "minimize {}")


def _grouped(constraints: Sequence[Constraint], notation: Notation) -> Iterator[Block]:
    by_span: dict[Span | None, list[Constraint]] = {}
    for constraint in constraints:
        by_span.setdefault(constraint.span, []).append(constraint)
    for span, own in by_span.items():
        texts = [text for one in own[:_MOST_CONSTRAINTS] for text in notation.constraint(one)]
        if rest := sum(one.cone.count for one in own[_MOST_CONSTRAINTS:]):
            texts.append(f"... and {counted(rest, 'more constraint')}")
        yield span, texts
