"""The table of symbols that expressions refer to: variables, and the entries of atoms."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from droc.ir.arrays import Array, distinct, run_starts
from droc.ir.atom import Atom
from droc.ir.cones import triangle
from droc.ir.expr import SHIFT, Expr
from droc.ir.source import Span

# What a symbol's value varies with, as bits.
DECISION = 1
OUTCOME = 2  # the realised value of a random variable
DISTRIBUTION = 4  # nature's choice: a functional, a scenario's probability, an unknown of a set

_BLANKS = {
    "depends": 0,
    "owner": -1,
    "depth": 0,
    "lower": -np.inf,
    "upper": np.inf,
    "offset": 0.0,
    "integer": False,
    "bounded": True,
    "curvature": -1,
}


@dataclass(frozen=True, slots=True)
class Origin:
    """The call that an atom stands for, for messages."""

    span: Span | None = None
    reused: bool = False  # written in a `let` or a fact, and so used by other statements


@dataclass(frozen=True, slots=True, eq=False)
class Application:
    """The symbols `ids` stand for `op` applied to the rows of the matrices `args`.

    Only `outer` differs: its one argument is a vector, and its symbols are the products of two
    entries, in the order of `triangle`.
    """

    op: Atom
    args: tuple[Expr, ...]
    param: Any
    ids: Array
    origin: Origin

    def is_op(self, *ops: Atom) -> bool:
        """Whether it applies one of these atoms, or a member of one of these families."""
        return self.op in ops or self.op.family is not None and self.op.family[0] in ops

    def restricted(self, ids: Array) -> "Application":
        """The same atom with only some of its symbols, which must be in order."""
        if len(ids) == len(self.ids) and self.op.name != "outer":
            return self
        at = self.ids.searchsorted(ids)
        if self.op.name == "outer":
            row, column, _ = triangle(self.args[0].size)
            args = tuple(self.args[0].take(side[at, None]) for side in (row, column))
        else:
            args = tuple(
                arg.take(at[:, None] * arg.shape[1] + np.arange(arg.shape[1])) for arg in self.args
            )
        return Application(self.op, args, self.param, ids, self.origin)


class Symbols:
    """Facts about each symbol, as arrays indexed by the symbol."""

    def __init__(self) -> None:
        self.count = 1
        self.atoms: list[Application] = []
        self.shared: dict[Hashable, Any] = {}  # atoms already built, by their arguments
        self.memo: dict[Hashable, Any] = {}  # what passes have worked out about expressions
        self.origin = Origin()  # given to new atoms
        self.depends = np.zeros(1, dtype=np.uint8)
        self.owner = np.full(1, -1, dtype=np.intp)  # the atom, or -1 for a variable
        self.depth = np.zeros(1, dtype=np.int32)  # above that of every symbol in the arguments
        self.lower = np.ones(1)
        self.upper = np.ones(1)
        self.offset = np.zeros(1)  # the size of what centring took off, which round-off scales with
        self.integer = np.zeros(1, dtype=bool)
        # Filled in for atoms on first use, since the variables' bounds come late.
        self.bounded = np.ones(1, dtype=bool)
        self.curvature = np.full(1, -1, dtype=np.int8)

    def fork(self) -> "Symbols":
        """A copy, to which symbols can be added while this table stays as it is."""
        other = copy(self)
        for name in (*_BLANKS, "atoms", "shared", "memo"):
            setattr(other, name, getattr(self, name).copy())
        return other

    @contextmanager
    def originating(self, origin: Origin) -> Iterator[None]:
        """Give this origin to the atoms that are built meanwhile."""
        saved, self.origin = self.origin, origin
        try:
            yield
        finally:
            self.origin = saved

    def allocate(self, size: int, depends: Array | int) -> Array:
        """New symbols, at first free variables."""
        start, self.count = self.count, self.count + size
        if self.count > len(self.depends):
            self._grow(max(2 * self.count, 256))
        self.depends[start : self.count] = depends
        return np.arange(start, self.count)

    def variable(self, *shape: int, depends: int = DECISION, lower: float | None = None) -> Expr:
        """New variables. `lower` is knowledge for sign analysis, and constrains nothing."""
        ids = self.allocate(prod(shape), depends).reshape(shape)
        if lower is not None:
            self.lower[ids] = lower
        return Expr.units(ids if depends == DECISION else ids << SHIFT)

    def add_atom(self, op: Atom, args: tuple[Expr, ...], param: Any, depends: Array) -> Array:
        ids = self.allocate(len(depends), depends)
        own = slice(self.count - len(ids), self.count)
        self.owner[own] = len(self.atoms)
        self.bounded[own] = False
        inside = (self.depth[side].max(initial=0) for a in args for side in (a.left, a.right))
        self.depth[own] = 1 + max(inside)
        param = op.family[1] if op.family else param
        self.atoms.append(Application(op.at(param), args, param, ids, self.origin))
        return ids

    def keys(self, ids: Array) -> Array:
        return np.where(self.depends[ids] > DECISION, ids << SHIFT, ids)

    def expr(self, ids: Array) -> Expr:
        return Expr.units(self.keys(ids))

    def dependence(self, expr: Expr) -> Array:
        """What each entry varies with, as a flat array."""
        by_term = self.depends[expr.left] | self.depends[expr.right]
        result = np.zeros(expr.size, dtype=np.uint8)
        filled = expr.counts.nonzero()[0]
        result[filled] = np.bitwise_or.reduceat(by_term, expr.ptr[filled])
        return result

    def varies_with(self, expr: Expr) -> int:
        return int(np.bitwise_or.reduce(self.depends[expr.left] | self.depends[expr.right]))

    def atom_of(self, symbol: int) -> Application:
        return self.atoms[int(self.owner[symbol])]

    def is_op(self, ids: Array, *ops: Atom) -> Array:
        """Whether each symbol is an entry of one of these atoms."""
        return self.where(ids, lambda atom: atom.is_op(*ops))

    def where(self, ids: Array, test: Callable[[Application], bool]) -> Array:
        """Whether each symbol is an entry of an atom that passes the test."""
        owners = self.owner[ids]
        passes = np.zeros(len(self.atoms) + 1, dtype=bool)  # the last stands for the variables
        passes[owners] = True
        passes[-1] = False
        for owner in passes.nonzero()[0].tolist():
            passes[owner] = test(self.atoms[owner])
        result: Array = passes[owners]
        return result

    def by_atom(self, ids: Array) -> Iterator[tuple[Application, Array]]:
        """Each atom that owns some of these distinct sorted symbols, with those symbols."""
        ids = ids[self.owner[ids] >= 0]
        owners = self.owner[ids]
        starts = [*run_starts(owners).nonzero()[0].tolist(), len(ids)]
        for start, stop in zip(starts, starts[1:], strict=False):
            yield self.atoms[owners[start]], ids[start:stop]

    def batches(self, ids: Array) -> list[Application]:
        """The atoms among these distinct sorted symbols, with atoms of one kind merged."""
        kinds: dict[Hashable, list[Application]] = {}
        for atom, own in self.by_atom(ids):
            part = atom.restricted(own)
            widths = tuple(arg.shape[1] for arg in part.args)
            alone = atom if atom.op.name == "outer" else None
            kind = (part.op.name, part.param, widths, part.origin, alone)
            kinds.setdefault(kind, []).append(part)
        return [_merged(parts) for parts in kinds.values()]

    def closure(
        self, ids: Array, only: Callable[[Array], Array] | None = None
    ) -> list[Application]:
        """Batches of the atoms that these symbols are built from, arguments first.

        `only` masks the symbols that are worth looking into.
        """
        found: list[Application] = []
        while True:
            ids = ids[self.owner[ids] >= 0]
            if only is not None:
                ids = ids[only(ids)]
            if not len(ids):
                return found[::-1]
            deepest = self.depth[ids] == self.depth[ids].max()
            layer = self.batches(ids[deepest])
            found += layer
            inner = [arg.symbols() for atom in layer for arg in atom.args]
            ids = distinct(np.concatenate([ids[~deepest], *inner]))

    def _grow(self, capacity: int) -> None:
        for name, blank in _BLANKS.items():
            old = getattr(self, name)
            new = np.full(capacity, blank, dtype=old.dtype)
            new[: len(old)] = old
            setattr(self, name, new)


def _merged(parts: list[Application]) -> Application:
    first = parts[0]
    if len(parts) == 1:
        return first
    ids = np.concatenate([part.ids for part in parts])
    args = tuple(
        Expr.concat([part.args[i] for part in parts]).reshape(len(ids), arg.shape[1])
        for i, arg in enumerate(first.args)
    )
    return Application(first.op, args, first.param, ids, first.origin)
