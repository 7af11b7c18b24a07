"""What a package needs in order to add a kind of ambiguity set, a function or a method."""

from droc.algebra.points import at_points, holds_at
from droc.frontend.site import Fact, Site, samples
from droc.ir.atom import CONCAVE, CONVEX, Atom, Trend
from droc.ir.constraints import exponential, nonnegative, power, rotated, second_order
from droc.ir.derivation import Step, Theorem
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.program import Guarantee, Status
from droc.ir.sets import FiniteSupport, Standardisation, Structure
from droc.methods.method import Method, Plan
from droc.passes.context import Context
from droc.passes.duality.extreme_points import bound_over_family
from droc.passes.pipeline import Answer, Outline, lower
from droc.passes.rule import Declined, conservative, exact, rule
from droc.passes.scope import Scope

__all__ = [
    "CONCAVE",
    "CONVEX",
    "Answer",
    "Atom",
    "Context",
    "Declined",
    "Expr",
    "Fact",
    "FiniteSupport",
    "Guarantee",
    "Method",
    "ModelError",
    "Outline",
    "Plan",
    "Scope",
    "Site",
    "Standardisation",
    "Status",
    "Step",
    "Structure",
    "Theorem",
    "Trend",
    "at_points",
    "bound_over_family",
    "conservative",
    "exact",
    "exponential",
    "holds_at",
    "lower",
    "nonnegative",
    "power",
    "rotated",
    "rule",
    "samples",
    "second_order",
]
