"""Under a fact about the mode, the extreme distributions are rays from it."""

from droc.ir.expr import Expr
from droc.passes.builder import Builder
from droc.passes.families import atoms
from droc.passes.families.rays.averages import ray_average
from droc.passes.scope import Scope


def bound(builder: Builder, integrands: Expr, scope: Scope) -> Expr:
    return atoms.bound(builder, *ray_average(builder, integrands, scope))
