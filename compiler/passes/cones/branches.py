"""An even negative power is convex on each side of zero, but not across it.

Its conic form takes the side that the bounds show. Where they show none it takes the positive
side, which is safe but may miss the optimum.
"""

from droc.algebra.intervals import signs
from droc.atoms.functions import has_two_branches
from droc.ir.symbols import DECISION, Application
from droc.passes.context import Context
from droc.passes.rule import Declined, Match, Verdict, conservative, rule


@rule("keep the base of an even negative power positive", "", r"x^{-2k}, \quad x > 0")
def positive_branch(ctx: Context, atom: Application) -> Verdict[None]:
    is_decided = (ctx.symbols.depends[atom.ids] == DECISION).all()
    if not is_decided or signs(ctx.symbols, atom.args[0]).all():
        return Declined()
    reason = "no bound gives the sign of a power's base, so only positive values are tried"
    return conservative(reason, lambda: None)  # the conic form has already chosen that branch


def record_unknown_signs(ctx: Context) -> None:
    for atom in [atom for atom in ctx.symbols.atoms if has_two_branches(atom.op)]:
        with ctx.at(atom.origin.span):
            if isinstance(found := positive_branch.match(ctx, atom), Match):
                found.apply()
