"""The family for `sos_density`, which has no rule: the fact is refused by name."""

from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.passes.builder import Builder
from droc.passes.scope import Scope


def bound(builder: Builder, integrands: Expr, scope: Scope) -> Expr:
    assert scope.density is not None
    raise NoRuleError(f"no rule covers `{scope.density.span.excerpt}`", scope.density.span)
