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
from droc.ir.constraints import Constraint
from droc.ir.derivation import Rule
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.passes.blocks import blocks_of
from droc.passes.builder import Builder
from droc.passes.elimination.cells import Cells
from droc.passes.elimination.curved import CORNERS
from droc.passes.elimination.driver import require_everywhere
from droc.passes.elimination.regions import vertices
from droc.passes.families.pairs import mirrored
from droc.passes.families.scenarios import within_support
from droc.passes.scope import Scope
from droc.passes.weightless import possible_regimes, possible_scenarios

SCENARIOS = Rule(
    "require it in each scenario", "the definition", r"f(x, z_n) \le 0 \quad \forall n"
)


def require_surely(builder: Builder, rows: Expr) -> None:
    for instances, cells in _supports(builder, rows):
        if instances.is_certain:
            builder.at_most_zero(instances)
        else:
            require_everywhere(builder, instances, cells)


def require_matrix_surely(builder: Builder, constraint: Constraint) -> None:
    """A matrix inequality, at each scenario or at each corner of a polytope."""
    symbols, cone = builder.symbols, constraint.cone
    for instances, cells in _supports(builder, constraint.expr):
        if not instances.is_certain:
            region = cells.region(frozenset(), variables_of(symbols, instances))
            corners = vertices(region) if region.is_polyhedron else None
            if corners is None or not is_affine(symbols, instances).all():
                raise NoRuleError(
                    "a matrix inequality that must hold on a whole support is NP-hard in general",
                    builder.span,
                    "make it affine in the random variables, on a small polytope or on scenarios",
                )
            builder.record(CORNERS, "the matrix is affine in the outcomes, on a polytope")
            instances = at_points(symbols, instances, region.variables, corners).flat
        builder.add(Constraint(cone.times(instances.size // cone.width), instances))


def leaf_scopes(builder: Builder, scope: Scope) -> list[Scope]:
    """The regimes with no regimes inside that can have weight."""
    if not scope.regime.regimes:
        return [mirrored(builder, scope)[1] if scope.symmetry else scope]
    inner = (scope.inside(r) for r in possible_regimes(builder, scope.regime))
    possible = (part for part in inner if not part.cells(builder).support_is_empty())
    return [leaf for part in possible for leaf in leaf_scopes(builder, part)]


def _supports(builder: Builder, rows: Expr) -> Iterator[tuple[Expr, Cells]]:
    """For each choice of regimes: the rows at all scenarios, and the support of the rest."""
    choices = [leaf_scopes(builder, Scope.of(block)) for block in blocks_of(builder.model, rows)]
    for scopes in product(*choices):
        instances, rest = rows.flat, []
        for scope in scopes:
            while scope.scenarios:
                scenarios = scope.scenarios[0]
                kept, scope = within_support(builder, scope)
                kept = kept[possible_scenarios(builder, scope.regime, scenarios)[kept]]
                builder.record(SCENARIOS, "the support is finite")
                instances = at_points(
                    builder.symbols, instances, scenarios.ids, scenarios.points[kept]
                ).flat
            rest.append(scope)
        ids = np.sort(np.concatenate([scope.ids for scope in rest]))
        support = tuple(
            constraint for scope in rest for constraint in scope.support + scope.implied
        )
        chain = tuple(r for scope in rest if not scope.radial for r in scope.chain)
        joint = Scope(rest[0].block, rest[0].regime, ids, support, chain=chain)
        yield instances, joint.cells(builder)
