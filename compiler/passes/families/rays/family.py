"""The family for `unimodal`, which has no rule: the fact is refused by name."""

from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.passes.builder import Builder
from droc.passes.scope import Scope


def bound(builder: Builder, integrands: Expr, scope: Scope) -> Expr:
    assert scope.radial is not None
    raise NoRuleError(f"no rule covers `{scope.radial.span.excerpt}`", scope.radial.span)
