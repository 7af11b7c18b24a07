"""A constraint with no functional holds at every outcome of the support.

In: rows in the outcomes of any blocks.
Out: one for-all constraint for each choice of regimes, and one row for each scenario.
Exact when: the for-all constraints are.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from droc.algebra.points import at_points
from droc.algebra.quadratics import is_affine, variables_of
from droc.ambiguity.scenarios.duality import within_support
from droc.ambiguity.symmetry.mirrored_pairs import mirrored
from droc.ir.constraints import Constraint
from droc.ir.derivation import Theorem
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.passes.analysis.null_sets import possible_regimes, possible_scenarios
from droc.passes.blocks import blocks_of
from droc.passes.context import Context
from droc.passes.elimination.curved import CORNERS
from droc.passes.elimination.driver import require_everywhere
from droc.passes.geometry.cells import Cells
from droc.passes.geometry.regions import vertices
from droc.passes.scope import Scope

SCENARIOS = Theorem(
    "require it in each scenario", "the definition", r"f(x, z_n) \le 0 \quad \forall n"
)


def require_surely(ctx: Context, rows: Expr) -> None:
    for instances, cells in _supports(ctx, rows):
        if instances.is_certain:
            ctx.at_most_zero(instances)
        else:
            require_everywhere(ctx, instances, cells)


def require_matrix_surely(ctx: Context, constraint: Constraint) -> None:
    """A matrix inequality, at each scenario or at each corner of a polytope."""
    symbols, cone = ctx.symbols, constraint.cone
    for instances, cells in _supports(ctx, constraint.expr):
        if not instances.is_certain:
            region = cells.region(frozenset(), variables_of(symbols, instances))
            corners = vertices(region) if region.is_polyhedron else None
            if corners is None or not is_affine(symbols, instances).all():
                raise NoRuleError(
                    "a matrix inequality that must hold on a whole support is NP-hard in general",
                    ctx.span,
                    "make it affine in the random variables, on a small polytope or on scenarios",
                )
            ctx.record(CORNERS, "the matrix is affine in the outcomes, on a polytope")
            instances = at_points(symbols, instances, region.variables, corners).flat
        ctx.add(Constraint(cone.times(instances.size // cone.width), instances))


def leaf_scopes(ctx: Context, scope: Scope) -> list[Scope]:
    """The regimes with no regimes inside that can have weight."""
    if not scope.regime.regimes:
        return [mirrored(ctx, scope)[1] if scope.symmetry else scope]
    inner = (scope.inside(r) for r in possible_regimes(ctx, scope.regime))
    possible = (part for part in inner if not part.cells(ctx).support_is_empty())
    return [leaf for part in possible for leaf in leaf_scopes(ctx, part)]


def _supports(ctx: Context, rows: Expr) -> Iterator[tuple[Expr, Cells]]:
    """For each choice of regimes: the rows at all scenarios, and the support of the rest."""
    choices = [leaf_scopes(ctx, Scope.of(block)) for block in blocks_of(ctx.model, rows)]
    for scopes in product(*choices):
        instances, rest = rows.flat, []
        for scope in scopes:
            while scope.scenarios:
                scenarios = scope.scenarios[0]
                kept, scope = within_support(ctx, scope)
                kept = kept[possible_scenarios(ctx, scope.regime, scenarios)[kept]]
                ctx.record(SCENARIOS, "the support is finite")
                instances = at_points(
                    ctx.symbols, instances, scenarios.ids, scenarios.points[kept]
                ).flat
            rest.append(scope)
        ids = np.sort(np.concatenate([scope.ids for scope in rest]))
        support = tuple(
            constraint for scope in rest for constraint in scope.support + scope.implied
        )
        chain = tuple(r for scope in rest if not scope.radial for r in scope.chain)
        joint = Scope(rest[0].block, rest[0].regime, ids, support, chain=chain)
        yield instances, joint.cells(ctx)
