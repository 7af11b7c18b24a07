"""An even negative power is convex on each side of zero, but not across it.

Its conic form takes the side that the bounds show. Where they show none it takes the positive
side, which is safe but may miss the optimum.
"""

from droc.algebra.functions import has_two_branches
from droc.algebra.intervals import signs
from droc.ir.derivation import Theorem
from droc.ir.symbols import DECISION
from droc.passes.context import Context

RULE = Theorem("keep the base of an even negative power positive", "", r"x^{-2k}, \quad x > 0")


def record_unknown_signs(ctx: Context) -> None:
    symbols = ctx.symbols
    for atom in symbols.atoms:
        if (
            has_two_branches(atom.op, atom.param)
            and (symbols.depends[atom.ids] == DECISION).all()
            and not signs(symbols, atom.args[0]).all()
        ):
            reason = "no bound gives the sign of a power's base, so only positive values are tried"
            with ctx.at(atom.origin.span):
                ctx.record(RULE, reason, exact=False)
