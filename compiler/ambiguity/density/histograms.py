"""Enough bins with the reference's own probabilities leave the density constant along an axis.

In: facts P[a <= z_i <= b] == p, over a reference with independent components.
Out: a basis without the polynomials in z_i. Without this the facts could not hold strictly, the
dual would have no minimiser, and solvers would fail or report too much.
Formula: the marginal density of z_i, less 1, has a root in each bin. With more bins than its
degree it vanishes, and a sum of squares is constant only if each of its terms is.
Theorem: the fundamental theorem of algebra.
Exact when: the bins' probabilities are the reference's, which is checked to ten digits.
"""

from collections import defaultdict

import numpy as np

from droc.algebra.boxes import single_terms
from droc.algebra.graph import components
from droc.ambiguity.density.members import mean_slacks
from droc.ambiguity.density.polynomials import degree_of
from droc.ambiguity.density.space import Space
from droc.atoms.functions import INDICATOR
from droc.ir.arrays import Array
from droc.ir.cones import Kind
from droc.ir.sets import Regime
from droc.ir.source import Span

WARNING = (
    "a component has more bins with the reference's own probabilities than the density has "
    "degrees, which makes it independent of the others and leaves it the reference's law"
)

_MATCH = 1e-10


def free_axes(space: Space, regime: Regime, statement: Span | None) -> list[int]:
    """The components on which a density that meets the regime's facts may depend."""
    basis, symbols = space.basis, space.symbols
    slacks = mean_slacks(symbols, [fact for fact in regime.moments if fact.cone.kind is Kind.ZERO])
    rows, ids, factor = single_terms(slacks)
    own = symbols.is_op(ids, INDICATOR) & (basis.degree > 0 and not basis.is_dependent)
    misses = space.reference_means(slacks.take(rows[own]), statement) / factor[own]
    masses = space.reference_means(symbols.expr(ids[own]), statement)
    # In a far tail, a probability of 0 is no match for the reference's, however small that is.
    allowed = _MATCH * np.minimum(1, 1e4 * masses)
    bins: dict[int, list[tuple[float, float]]] = defaultdict(list)
    for symbol in ids[own][np.abs(misses) <= allowed].tolist():
        match list(space.pieces.of_symbol(symbol, statement).items()):
            case [(((((axis, _),), low, high),), payoff)] if not degree_of(payoff):
                bins[axis].append((low, high))
    return [
        i
        for i, axis in enumerate(basis.axes)
        if i not in bins
        or _disjoint(np.array(bins[i]), axis.from_smooth(np.array(axis.ends(0), dtype=float)))
        <= space.fact.degree
    ]


def _disjoint(bins: Array, ends: Array) -> int:
    """How many disjoint intervals have a probability that follows from those of the bins."""
    edges, label = np.unique(np.clip(np.vstack([bins, ends]), *ends).round(11), return_inverse=True)
    joined = components(len(edges), *label.reshape(-1, 2).T)
    count, passed = 0, set[int]()
    for component in joined.tolist():
        if component in passed:
            count, passed = count + 1, set()
        passed.add(component)
    return count
