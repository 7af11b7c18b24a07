"""The relations of a statement, and the checker's one test of whether a relation holds."""

from dataclasses import dataclass

import numpy as np

from droc.certificate.check.interpreter import Names
from droc.ir.arrays import Array
from droc.ir.tolerances import SUM_ERROR
from droc.syntax import tree


@dataclass(frozen=True, eq=False)
class Relation:
    """One relation of a statement, in one round of its loops."""

    left: tree.Node
    relation: str
    right: tree.Node
    names: Names


def comparisons(node: tree.Node) -> list[tree.Node]:
    """The claims that `and` joins."""
    if isinstance(node, tree.Logical) and node.operator == "and":
        return [part for operand in node.operands for part in comparisons(operand)]
    return [node]


def links(node: tree.Node, names: Names) -> list[Relation]:
    """Each link of each chain of relations that `and` joins."""
    return [
        Relation(*link, names)
        for part in comparisons(node)
        if isinstance(part, tree.Comparison)
        for link in zip(part.operands, part.relations, part.operands[1:], strict=False)
    ]


def margin(left: Array, relation: str, right: Array) -> Array:
    """The side that is to be larger, less the other."""
    return np.where(left == right, 0.0, left - right if relation[0] == ">" else right - left)


def slack_of(left: Array, relation: str, right: Array) -> Array:
    """By how much a relation holds; a matrix inequality has one number, its least eigenvalue."""
    found = margin(left, relation, right)
    if relation in ("<<", ">>") and found.ndim == 3:
        return np.asarray(np.linalg.eigvalsh(np.nan_to_num(found.transpose(2, 0, 1)))[:, 0])
    return -np.abs(found) if relation == "==" else found


def breaches(excess: Array, relation: str, allowed: Array) -> Array:
    """Each breach, in multiples of what is allowed. A matrix has one, in units of its diagonal.

    `excess` is the side that is to be smaller, less the other. NaN is an infinite breach.
    """
    if relation in ("<<", ">>") and excess.ndim == 3 and np.isfinite(excess).all():
        allowed = np.broadcast_to(allowed, excess.shape)
        unit = np.sqrt(allowed.diagonal().T + SUM_ERROR * allowed.max(axis=0)).clip(1e-100)
        return -slack_of(excess / unit / unit[:, None], "<<", np.zeros(1))
    breach = np.abs(excess) if relation == "==" else excess
    return np.where(breach <= 0, 0.0, np.where(np.isnan(breach), np.inf, breach / allowed))
