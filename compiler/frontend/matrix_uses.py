"""The constant matrices that a model uses as symmetric or semidefinite ones.

Only such a use allows a rounded matrix to be mended. That is done where its numbers enter the
model, since after `g*S` or `S + outer(mu)` the entries no longer show their rounding.
"""

import re
from collections.abc import Iterator
from enum import Flag, auto
from functools import cached_property

import numpy as np

from droc.algebra.matrices import balanced, is_semidefinite, least_eigenvalue
from droc.algebra.rounding import mended, note_mended, symmetrised
from droc.frontend.dataflow import Dataflow, children, descendants
from droc.frontend.values import Value
from droc.ir.arrays import Array
from droc.ir.errors import ModelError
from droc.ir.model import Model
from droc.passes.cones.convexity import explain_curvature
from droc.syntax import tree

_MATRIX_WORDS = re.compile(r"<<|>>|\b(cov|gelbrich|outer|quad_form|sqrtm)\b")
_REARRANGEMENTS = ("reshape", "concat", "sum", "mean", "inv")
# The change of a correlation that is worth a warning.
_NOTICEABLE = 1e-3


class Use(Flag):
    NONE = 0
    SYMMETRIC = auto()  # mended if it is nearly symmetric
    SEMIDEFINITE = auto()  # also mended if it is nearly semidefinite
    REQUIRED = auto()  # an error unless it is positive semidefinite


class MatrixUses:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.uses: dict[tuple[int, int], Use] = {}
        self._forms: dict[tuple[int, int], tree.Node] = {}  # the `quad_form` of each matrix
        if _MATRIX_WORDS.search(model.source.text):
            self._find()

    @cached_property
    def dataflow(self) -> Dataflow:
        return Dataflow(self.model.tree.statements)

    def settled(self, node: tree.Node, value: Value) -> Value:
        """The value of an expression, mended and checked as its uses call for."""
        if _place(node) not in self.uses or not isinstance(value, np.ndarray):
            return value
        result = self.mend(node, value)
        if result is not value and (_is_literal(node) or self.dataflow.is_built_in(node, "load")):
            # The independent interpreter must see the same data.
            self.model.loaded[node.span.start] = result
        if result.ndim == 2 and _are_square(result):
            self._check(node, result)
        return result

    def mend(self, node: tree.Node, value: Array) -> Array:
        use = self.uses.get(_place(node))
        if not use or not _are_square(value):
            return value
        mend = mended if Use.SEMIDEFINITE in use else symmetrised
        stack = value.reshape(-1, *value.shape[-2:])
        result = np.array([mend(matrix) for matrix in stack])
        if np.array_equal(result, stack):
            return value
        for given, own in zip(stack, result, strict=True):
            note_mended(self.model.symbols, given, own)
        unit, change = balanced(result)[1], np.abs(result - stack)
        if (change > _NOTICEABLE * unit[:, None] * unit[..., None]).any():
            warning = (
                f"line {node.span.line}: {self._name(node)} is symmetric or semidefinite only up "
                f"to rounding, so its entries were moved by up to {change.max():.1g}"
            )
            self.model.warnings += [warning] * (warning not in self.model.warnings)
        return result.reshape(value.shape)

    def _check(self, node: tree.Node, given: Array) -> None:
        matrix = (given + given.T) / 2

        def fault() -> str:
            return (
                f"{self._name(node)} is not positive semidefinite: its least eigenvalue is "
                f"{least_eigenvalue(matrix):.3g}"
            )

        # Where it is not symmetric either, that is reported first.
        is_required = Use.REQUIRED in self.uses[_place(node)] and np.array_equal(given, given.T)
        if is_required and not is_semidefinite(matrix):
            raise ModelError(fault(), node.span, "that is more than rounding its entries explains")
        form = self._forms.get(_place(node))
        if form and not is_semidefinite(matrix) and not is_semidefinite(-matrix):
            # An indefinite form of the outcomes may have a rule, so this is no error yet.
            explain_curvature(self.model.symbols, form.span, fault)

    def _name(self, node: tree.Node) -> str:
        for other in self.dataflow.nodes:
            if isinstance(other, tree.Param) and _place(node) in (
                _place(other),
                _place(other.default or other),
            ):
                return f"`{other.declared.name.id}`"
        return "this matrix" if isinstance(node, tree.ListOf) else f"`{node.span.excerpt}`"

    def _find(self) -> None:
        flow = self.dataflow
        blocks = (node for node in flow.nodes if isinstance(node, tree.Random))
        in_facts = {id(node) for node in descendants(blocks)}
        direct = [pair for node in flow.nodes for pair in self._operands(node, in_facts)]
        for use in (Use.SYMMETRIC, Use.SEMIDEFINITE):
            for node in flow.sources((n for n, its in direct if use in its), self._matrix_inputs):
                if isinstance(node, tree.Param | tree.ListOf) or flow.is_built_in(node, "load"):
                    self._add(node, use)
        for node, use in direct:
            self._add(node, use)

    def _add(self, node: tree.Node, use: Use) -> None:
        self.uses[_place(node)] = self.uses.get(_place(node), Use.NONE) | use

    def _operands(self, node: tree.Node, in_facts: set[int]) -> Iterator[tuple[tree.Node, Use]]:
        flow = self.dataflow
        if flow.is_built_in(node, "sqrtm"):
            yield from ((matrix, Use.SEMIDEFINITE | Use.REQUIRED) for matrix in children(node))
        elif isinstance(node, tree.Call) and flow.is_built_in(node, "quad_form"):
            for matrix in [*node.args[1:], *(v for name, v in node.keywords if name.id == "Q")]:
                self._forms[_place(matrix)] = node
                yield matrix, Use.SEMIDEFINITE
        elif isinstance(node, tree.Call) and flow.is_built_in(node, "gelbrich"):
            matrices = [*node.args[2:], *(v for name, v in node.keywords if name.id == "S")]
            yield from ((matrix, Use.SEMIDEFINITE | Use.REQUIRED) for matrix in matrices)
        elif isinstance(node, tree.Var) and id(node) in in_facts:
            yield from ((b, Use.SEMIDEFINITE) for sign, b in node.bounds if sign in ("<<", ">>"))
        elif isinstance(node, tree.Var):
            yield from ((b, Use.SYMMETRIC) for sign, b in node.bounds if sign in ("<<", ">>"))
        elif isinstance(node, tree.Comparison):
            for a, sign, b in zip(node.operands, node.relations, node.operands[1:], strict=False):
                if sign in ("<<", ">>") or sign == "==" and id(node) in in_facts:
                    yield from self._sides(a, sign, b, id(node) in in_facts)

    def _sides(
        self, a: tree.Node, sign: str, b: tree.Node, is_fact: bool
    ) -> Iterator[tuple[tree.Node, Use]]:
        for side, other, is_above in ((a, b, sign != "<<"), (b, a, sign != ">>")):
            if is_above and self._is_second_moment(other):
                yield side, Use.SEMIDEFINITE | Use.REQUIRED
            elif sign != "==":
                # A constraint may ask how far a matrix is from being semidefinite.
                yield side, Use.SEMIDEFINITE if is_fact else Use.SYMMETRIC
            elif any(map(self._is_second_moment, self.dataflow.sources([other]))):
                yield side, Use.SEMIDEFINITE

    def _is_second_moment(self, node: tree.Node) -> bool:
        """Whether it is `cov(z)`, `outer(z)` or `E[outer(z)]`, which are semidefinite."""
        if isinstance(node, tree.Expectation):
            node = node.operand
        return self.dataflow.is_built_in(node, "cov", "outer") and len(children(node)) == 1

    def _matrix_inputs(self, node: tree.Node) -> list[tree.Node]:
        """The inputs that are symmetric or semidefinite, where the node is meant to be."""
        if isinstance(node, tree.Chain):
            # Of a product B @ S @ B.T, that is S alone.
            signs = ("", *node.operators, "")
            return [
                operand
                for operand, before, after in zip(node.operands, signs, signs[1:], strict=False)
                if (before == "@") == (after == "@")
            ]
        if isinstance(node, tree.Index):
            return [node.target]
        if isinstance(node, tree.Param):
            return [node.default] if node.default else []
        passes_on = isinstance(node, tree.ListOf | tree.Generator | tree.Negation | tree.Transpose)
        if passes_on or self.dataflow.is_built_in(node, *_REARRANGEMENTS):
            return children(node)
        return []


def _place(node: tree.Node) -> tuple[int, int]:
    return node.span.start, node.span.end


def _are_square(value: Array) -> bool:
    is_square = value.ndim >= 2 and value.shape[-1] == value.shape[-2]
    return is_square and value.size > 0 and bool(np.isfinite(value).all())


def _is_literal(node: tree.Node) -> bool:
    """Whether it is a list that names nothing, and so has the same value in every round."""
    return isinstance(node, tree.ListOf) and not any(
        isinstance(inner, tree.Name) for inner in descendants([node])
    )
