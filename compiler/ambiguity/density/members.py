"""What can be said without a solver about whether any density meets the facts."""

from droc.algebra.intervals import bounds
from droc.algebra.substitution import unwrap
from droc.ambiguity.density.space import Space, plain_space
from droc.ambiguity.density.structure import SquaresDensity
from droc.atoms.risk import E
from droc.ir.arrays import Array, any_by
from droc.ir.cones import Kind
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.sets import RandomBlock
from droc.ir.symbols import DISTRIBUTION, Symbols
from droc.passes.context import Context
from droc.passes.scope import Scope

# Well above what the quadrature can make of a region with no mass.
_SOME_MASS = 1e-7


def reference_means(model: Model, block: RandomBlock) -> tuple[Array, Array] | None:
    """The means that the facts are about, and their values under the reference itself."""
    root, symbols = block.root, model.symbols
    fact = root.first(SquaresDensity)
    if fact is None or root.regimes or root.unknowns or root.auxiliaries or root.implied:
        return None
    facts = Expr.concat([moment.expr for moment in root.moments])
    atoms = symbols.closure(facts.symbols(), lambda ids: symbols.depends[ids] == DISTRIBUTION)
    ids = Expr.concat([symbols.expr(atom.ids) for atom in atoms if atom.is_op(E)]).symbols()
    space = plain_space(symbols, block, fact)
    return ids, space.reference_means(unwrap(symbols, symbols.expr(ids), E), block.span)


def rules_out_mass(ctx: Context, scope: Scope, space: Space) -> bool:
    """Whether a fact, such as P[z >= 1] == 0, leaves no mass where the reference has some.

    A polynomial vanishes on no region, but one of high degree comes closer than a solver can tell.
    """
    around = [regime for regime in scope.block.root.walk() if scope.regime in regime.walk()]
    facts = [fact for regime in around for fact in regime.moments if fact.cone.is_linear]
    equations = mean_slacks(ctx.symbols, [f for f in facts if f.cone.kind is Kind.ZERO])
    slacks = Expr.concat([mean_slacks(ctx.symbols, facts), -equations])
    slacks = slacks.take((bounds(ctx.symbols, slacks)[1] <= 0).nonzero()[0])
    means = space.reference_means(slacks, ctx.span)
    return bool(scope.implied or (means < -_SOME_MASS * slacks.magnitudes()).any())


def mean_slacks(symbols: Symbols, facts: list[Constraint]) -> Expr:
    """For each row that is linear in means alone, the function whose mean it is."""
    rows = Expr.concat([fact.expr for fact in facts])
    other = (rows.right != 0) & ~symbols.is_op(rows.right, E)
    return unwrap(symbols, rows.take((~any_by(rows.row, other, rows.size)).nonzero()[0]), E)
