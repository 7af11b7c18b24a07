"""Distributions that may attain a worst case, from solving it again at the returned decisions.

The main solve's duals vanish at slack constraints, and its shortcuts hide the distribution.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.pieces import multiply_out
from droc.algebra.quadratics import variables_of
from droc.algebra.utilities import applied
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.atoms.risk import CE, SHARPE, SHORTFALL, STD, VAR, E
from droc.certificate.check.distributions import Law
from droc.certificate.recover import polish
from droc.certificate.recover.fixing import Fixed
from droc.certificate.recover.recovery import read_law
from droc.certificate.recover.subspace import subspace
from droc.certificate.recover.tidying import (
    absorbed,
    blended,
    escapes,
    shared_out,
    stretched,
    tidied,
)
from droc.ir.arrays import distinct
from droc.ir.errors import BackendError, DrocError
from droc.ir.events import Indicator, Leaf
from droc.ir.expr import Expr
from droc.ir.program import Guarantee
from droc.ir.sets import RandomBlock
from droc.ir.source import Span
from droc.ir.symbols import Application, Symbols
from droc.passes.context import Context, Solved
from droc.passes.duality.lagrangian import worst_mean
from droc.passes.penalties import is_penalty
from droc.passes.recovery.reading import NoWitness, Reading
from droc.passes.scope import Scope
from droc.passes.worst_case import worst

Laws = dict[int, Law]

_ABOVE = Indicator(Leaf(0, strict=True, sign=-1), in_fact=False)
_THRESHOLDS = VAR, SHORTFALL, CE, SHARPE
_PRECISE = 1e-9
_SHARES = (1e-7, 1e-6, 1e-5)
# Over candidate atoms a fact may be missed, at this penalty for each unit of the loss.
_PENALTY = 1e4
_QUANTILE_STEP = 2e-6
_MOST_STEPS = 40
_MANY = 1000  # entries of the samples of a ball
_HOSTS = (0.005, 0.02, 0.045, 0.09, 0.19, 0.9)


class Program:
    """One worst case of a row of numbers and functionals, solved so that its duals can be read.

    `blocks` are those that still matter at these decisions, each perhaps cut down to a subspace.
    A `relaxed` program leaves out the support, and accepts only a Wasserstein ball that then
    reduces to a line. The checker decides whether its worst case stays inside.
    A solve is judged beside its value, so one that is to end near zero needs an `offset`.
    """

    def __init__(
        self,
        fixed: Fixed,
        row: Expr,
        span: Span,
        tolerance: float | None = None,
        relaxed: bool = False,
        offset: float = 0.0,
    ) -> None:
        self.fixed, self.row, self.span, self.relaxed = fixed, row, span, relaxed
        outcomes = variables_of(fixed.symbols, row)
        self.blocks = {
            k: block
            for k, block in enumerate(fixed.model.blocks)
            if np.isin(block.ids, outcomes).any()
        }
        self._reduced = None
        if len(self.blocks) == 1:
            ((k, block),) = self.blocks.items()
            wider = replace(block, root=replace(block.root, support=[])) if relaxed else block
            if reduced := subspace(fixed.symbols, wider, row):
                self._reduced, self.blocks, row = reduced, {k: reduced.block}, reduced.row
        self.ball = self._reduced.block.root.first(WassersteinBall) if self._reduced else None
        if relaxed and not self.ball:
            raise NoWitness("it is no smaller without its support")
        self.unit = _unit(fixed.symbols, row)
        self._losses = row.select(row.key != 0) / self.unit
        self.ctx, bound = self._built(self.blocks)
        self.solved = self.ctx.solve(bound + offset, tolerance=tolerance)
        if not self.solved.found:
            raise NoWitness(f"solving it again at these decisions ended as {self.solved.status}")
        self.value = float((self.solved.value - offset) * self.unit + row.constant.item())

    def laws(self, spread: bool = False) -> Laws:
        reading = Reading(self.ctx, self.solved.dual, spread)
        return {k: read_law(reading, Scope.of(block)) for k, block in self.blocks.items()}

    def lifted(self, laws: Laws) -> Laws:
        """The laws as those of the model's own blocks."""
        return {k: self._reduced.lifted(law) if self._reduced else law for k, law in laws.items()}

    def polished(self) -> Laws | None:
        """The worst case over the atoms of this one, of their chords, and of points around them."""
        tried, blocks = (self.laws(), self.laws(spread=True)), {}
        for k, block in self.blocks.items():
            finite = polish.on_candidates(self.fixed.symbols, block, [laws[k] for laws in tried])
            if finite is None:
                return None
            blocks[k] = finite
        ctx, bound = self._built(blocks)
        multipliers = Expr.concat([expr for expr, _, _ in ctx.multipliers])
        ctx.at_most_zero(Expr.concat([multipliers, -multipliers]) / _PENALTY - 1)
        solved = _at_a_vertex(ctx, bound)
        if not solved.found:
            return None
        reading = Reading(ctx, solved.dual)
        return {
            k: polish.as_atoms(read_law(reading, Scope.of(block))) for k, block in blocks.items()
        }

    def _built(self, blocks: dict[int, RandomBlock]) -> tuple[Context, Expr]:
        ctx, model = self.fixed.ctx(self.span, witness=True), self.fixed.model
        ctx.model = replace(model, blocks=list(blocks.values()) or model.blocks)
        with ctx.at(self.span):
            return ctx, worst(ctx, self._losses)


class Members:
    """Some distribution of each set, which an interior-point method puts well inside it."""

    def __init__(self, fixed: Fixed) -> None:
        self.fixed = fixed
        self._found: Laws = {}

    def __getitem__(self, number: int) -> Law:
        if number not in self._found:
            self._found[number] = self._member(self.fixed.model.blocks[number])
        return self._found[number]

    def _member(self, block: RandomBlock) -> Law:
        ctx = self.fixed.ctx(block.span, witness=True)
        reduced = subspace(ctx.symbols, block, Expr.zeros(1))
        scope = Scope.of(reduced.block if reduced else block)
        with ctx.at(block.span):
            bound = worst_mean(ctx, Expr.zeros(1), scope)
            solved = ctx.solve(bound + 1)
        if not solved.found:
            raise NoWitness(f"looking for a member of the set ended as {solved.status}")
        law = read_law(Reading(ctx, solved.dual), scope)
        return reduced.lifted(law) if reduced else law


def variants(program: Program, members: Members) -> Iterator[Laws]:
    """Ever more careful readings of a solved worst case."""
    blocks = program.blocks

    def readings(laws: Laws) -> Iterator[Laws]:
        yield {k: tidied(law, blocks[k]) for k, law in laws.items()}
        if far := any(escapes(law, blocks[k]) for k, law in laws.items()):
            yield {k: tidied(absorbed(law, blocks[k]), blocks[k]) for k, law in laws.items()}
        yield laws
        if far:
            yield {k: stretched(law, blocks[k]) for k, law in laws.items()}

    def careful(laws: Laws) -> Iterator[Laws]:
        return map(program.lifted, readings(laws))

    laws = program.laws()
    if program.relaxed and (ball := program.ball):
        for share in _HOSTS:
            yield program.lifted({k: shared_out(law, ball, share) for k, law in laws.items()})
        yield program.lifted({k: tidied(law, blocks[k]) for k, law in laws.items()})
        return
    yield from careful(laws)
    with suppress(DrocError):
        if polished := program.polished():
            yield from careful(polished)
    if program.ctx.guarantee is not Guarantee.EXACT:
        return
    with suppress(DrocError):
        yield from careful(
            laws := Program(program.fixed, program.row, program.span, _PRECISE).laws()
        )
    with suppress(DrocError):
        for share in _SHARES:
            yield {k: blended(law, members[k], share) for k, law in program.lifted(laws).items()}


def programs(fixed: Fixed, row: Expr, span: Span, level: Callable[[], float]) -> Iterator[Program]:
    """Programs whose distributions may attain the row's worst case. `level` is its best guess."""
    symbols = fixed.symbols
    measures = row.select(row.key != 0)
    is_functional = symbols.where(measures.right, lambda atom: atom.op.is_functional)
    if not (is_functional | is_penalty(symbols, measures.right)).all():
        for inner in _inner_rows(fixed, row):
            yield from programs(fixed, inner, span, lambda: np.nan)
    elif (special := symbols.is_op(measures.right, *_THRESHOLDS)).any():
        own = measures.select(special & (special.cumsum() == 1))
        atom = symbols.atom_of(own.right[0]).restricted(own.right)

        def guess() -> float:
            found = (level() - row.constant.item()) / own.val[0]
            if len(measures.val) == 1 and np.isfinite(found):
                return float(found)
            return float(np.nan_to_num(fixed.claims(own / own.val[0], span)[0], nan=1.0))

        yield from _at_thresholds(fixed, atom, span, guess)
    else:
        roots = [block.root for block in fixed.model.blocks if block.root.support]
        balls = [ball for root in roots for ball in root.every(WassersteinBall)]
        if any(ball.samples.size >= _MANY for ball in balls):
            with suppress(NoWitness):
                yield Program(fixed, row, span, relaxed=True)
        yield Program(fixed, row, span)


def _inner_rows(fixed: Fixed, row: Expr) -> Iterator[Expr]:
    """A maximum is at its worst with one of its pieces, and a convex function at an extreme."""
    symbols = fixed.symbols
    opened = multiply_out(symbols, row, limits.PIECES, lambda ids: ids > 0)
    if opened is not None and opened[1].size > 1:
        yield from opened[1].split([1] * opened[1].size)
        return
    for atom in symbols.batches(distinct(row.right)):
        yield atom.args[0].flat
        if symbols.is_op(atom.args[0].right[atom.args[0].right != 0], E).all():
            yield -atom.args[0].flat


def _at_thresholds(
    fixed: Fixed, atom: Application, span: Span, guess: Callable[[], float]
) -> Iterator[Program]:
    """A measure passes a threshold just where a mean does, so that mean has its distribution."""
    symbols, loss = fixed.symbols, atom.args[0].flat
    if atom.is_op(VAR):
        yield _below_quantile(fixed, loss, atom.args[1].constant.item(), span, guess())
    elif atom.is_op(CE):
        yield Program(fixed, build.expectation(symbols, applied(symbols, atom.param, loss)), span)
    else:
        last = np.nan
        for _ in range(_MOST_STEPS // 4):
            if np.isclose(threshold := guess(), last, 1e-8, 0):
                return
            if atom.is_op(SHARPE):
                spread = build.functional(symbols, STD, atom.args[0]) * max(threshold, 0)
                row = spread - build.expectation(symbols, loss)
            else:
                row = build.expectation(symbols, applied(symbols, atom.param, loss - threshold))
            yield Program(fixed, row, span, offset=1.0)
            last = threshold


def _below_quantile(fixed: Fixed, loss: Expr, tail: float, span: Span, guess: float) -> Program:
    """The program of P[loss > t] at nearly the largest t at which it can pass the tail."""
    symbols, passed = fixed.symbols, None
    resolution = _QUANTILE_STEP * max(abs(guess), 0.02 * float(loss.magnitudes().max()), 1e-300)
    low, high, t, step = -np.inf, np.inf, guess + resolution, 2 * resolution
    for _ in range(_MOST_STEPS):
        event = build.indicator(symbols, _ABOVE, loss - t)
        program = Program(fixed, build.expectation(symbols, event).flat, span)
        if program.value > tail + _PRECISE:
            low, passed = t, program
        else:
            high = t
        if high - low < 2.5 * resolution:
            break
        t = high - step if passed is None else low + step if np.isinf(high) else (low + high) / 2
        step *= 30
    return passed or program


def _at_a_vertex(ctx: Context, bound: Expr) -> Solved:
    """The simplex method uses few of the candidates, if the program is one that it takes."""
    with suppress(BackendError):
        if (solved := ctx.solve(bound, solver="highs")).found:
            return solved
    return ctx.solve(bound)


def _unit(symbols: Symbols, row: Expr) -> float:
    """The size of the row's losses, by which it is divided so that its duals are accurate."""
    sizes, row = [1e-300], row.select(~is_penalty(symbols, row.right))
    for weight, symbol in zip(row.val[row.key != 0], row.right[row.key != 0], strict=True):
        inside = symbols.atom_of(symbol).restricted(np.array([symbol])).args[0]
        sizes.append(abs(weight) * (float(inside.magnitudes().max()) or 1.0))
    return max(sizes) if len(sizes) > 1 else 1.0
