"""A constraint with no functional holds at every outcome of the support.

In: rows in the outcomes of any blocks.
Out: one semi-infinite constraint for each choice of regimes, and one row for each scenario.
Exact when: the semi-infinite constraints are, and any outcome can have mass (`slater.py`).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from droc import limits
from droc.algebra.points import at_points
from droc.algebra.quadratics import is_affine, variables_of
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint, nonnegative
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.ir.sets import RandomBlock
from droc.passes import registry
from droc.passes.analysis.null_sets import possible_regimes
from droc.passes.blocks import blocks_of
from droc.passes.context import Context
from droc.passes.elimination.driver import require_everywhere
from droc.passes.geometry.cells import Cells
from droc.passes.geometry.regions import vertices
from droc.passes.rule import Match, applied, first_match, identity
from droc.passes.scope import Scope

Points = tuple[Array, Array]  # outcomes, and a row of their values for each scenario
# A rule of the table "support" gives the scope without its structure, and what that makes finite.
Restricted = tuple[Scope, list[Points]]


def require_surely(ctx: Context, rows: Expr) -> None:
    blocks = blocks_of(ctx.model, rows)
    if len(blocks) == 1 and not blocks[0].root.regimes:
        scope = Scope.of(blocks[0])
        table = registry.rules("surely", scope.structures)
        if isinstance(found := first_match(ctx, table, rows, scope), Match):
            found.apply()
            return
    for finite, cells in joint_supports(ctx, blocks):
        instances = _at_scenarios(ctx, rows, finite)
        if not instances.is_certain:
            require_everywhere(ctx, instances, cells)
        elif finite:
            _in_each_scenario(ctx, nonnegative(-instances))
        else:
            ctx.at_most_zero(instances)


def require_matrix_surely(ctx: Context, constraint: Constraint) -> None:
    """A matrix inequality, at each scenario or at each corner of a polytope."""
    symbols, cone = ctx.symbols, constraint.cone
    for finite, cells in joint_supports(ctx, blocks_of(ctx.model, constraint.expr)):
        instances, require = _at_scenarios(ctx, constraint.expr, finite), _in_each_scenario
        if not instances.is_certain:
            region = cells.region(frozenset(), variables_of(symbols, instances))
            corners = vertices(region) if region.is_polyhedron else None
            if corners is None or not is_affine(symbols, instances).all():
                raise NoRuleError(
                    "a matrix inequality that must hold on a whole support is NP-hard in general",
                    ctx.span,
                    "make it affine in the random variables, on a small polytope or on scenarios",
                )
            instances = at_points(symbols, instances, region.variables, corners).flat
            require = _at_each_corner
        require(ctx, Constraint(cone.times(instances.size // cone.width), instances))


_in_each_scenario = identity(
    "require it in each scenario",
    "the definition",
    r"f(x, z_n) \le 0 \quad \forall n",
    "the support is finite",
)(Context.add)
_at_each_corner = identity(
    "test the corners",
    "the semidefinite cone is convex",
    r"F \succeq 0 \text{ on } \operatorname{conv} V \iff F(v) \succeq 0 \quad \forall v \in V",
    "the matrix is affine in the outcomes, on a polytope",
)(Context.add)


def leaf_scopes(ctx: Context, scope: Scope) -> list[Scope]:
    """The regimes with no regimes inside that can have weight."""
    if not scope.regime.regimes:
        return [scope]
    inner = (scope.inside(r) for r in possible_regimes(ctx, scope.regime))
    possible = (part for part in inner if not part.cells(ctx).support_is_empty())
    return [leaf for part in possible for leaf in leaf_scopes(ctx, part)]


def joint_supports(ctx: Context, blocks: list[RandomBlock]) -> Iterator[tuple[list[Points], Cells]]:
    """For each choice of regimes: the finite supports, and the support of the other outcomes."""
    choices = [[_restricted(ctx, scope) for scope in _convex_parts(ctx, b)] for b in blocks]
    for choice in product(*choices):
        scopes = [scope for scope, _ in choice]
        ids = np.sort(np.concatenate([scope.ids for scope in scopes]))
        support = tuple(fact for scope in scopes for fact in scope.support + scope.implied)
        chain = tuple(regime for scope in scopes for regime in scope.chain)
        joint = Scope(scopes[0].block, scopes[0].regime, ids, support, chain=chain)
        yield [points for _, finite in choice for points in finite], joint.cells(ctx)


def _convex_parts(ctx: Context, block: RandomBlock) -> list[Scope]:
    """The regimes, each cut up by the structures that make its support a union."""
    found = []
    for leaf in leaf_scopes(ctx, Scope.of(block)):
        parts = [leaf]
        for own in leaf.structures:
            if table := registry.rules("union", [own]):
                added = applied(ctx, first_match(ctx, table, leaf, own))
                limits.enforce(
                    len(parts) * len(added), limits.REGIMES, "parts of a support", ctx.span
                )
                parts = [replace(p, support=p.support + more) for p in parts for more in added]
        found += parts
    return found


def _restricted(ctx: Context, scope: Scope) -> Restricted:
    """A structure with no rule for the support is left out, which can only enlarge the support."""
    finite: list[Points] = []
    for table in filter(None, [registry.rules("support", [own]) for own in scope.structures]):
        scope, more = applied(ctx, first_match(ctx, table, scope))
        finite += more
    return scope, finite


def _at_scenarios(ctx: Context, rows: Expr, finite: list[Points]) -> Expr:
    if len(finite) > 1:
        count = math.prod(len(points) for _, points in finite)
        limits.enforce(count, limits.COMBINATIONS, "combinations of scenarios", ctx.span)
    for ids, points in finite:
        rows = at_points(ctx.symbols, rows.flat, ids, points)
    return rows.flat
