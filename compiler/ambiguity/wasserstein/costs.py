"""The cost of transport as an expression: the length of a move, to the power of the order."""

import numpy as np

from droc.algebra import build
from droc.ambiguity.wasserstein.metric import Metric
from droc.atoms.functions import POWER
from droc.ir.expr import Expr
from droc.ir.symbols import OUTCOME, Symbols


def costs(symbols: Symbols, metric: Metric, order: float, moves: Expr) -> Expr:
    if order == 1:
        return metric.of_moves(symbols, moves)
    if order != metric.norm or not metric.is_ungrouped:
        return _powers(symbols, metric.of_moves(symbols, moves), order)
    # Separate powers let the outcomes split into groups.
    scaled = metric.scaled(moves)
    sizes = scaled if order % 2 == 0 else build.absolute(symbols, scaled)
    return _powers(symbols, sizes, order).sum(axis=1)


def _powers(symbols: Symbols, sizes: Expr, order: float) -> Expr:
    """These stay in the unit of a move. `build.apply` would rescale each by its sample's size."""
    if not sizes.magnitudes().all():
        return build.elementwise(symbols, POWER, sizes, param=order)
    column, depends = sizes.reshape(sizes.size, 1), np.full(sizes.size, OUTCOME)
    return build.intern(symbols, POWER, (column,), order, depends).reshape(*sizes.shape)
