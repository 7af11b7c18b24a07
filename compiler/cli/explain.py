"""`droc explain`"""

import argparse
from dataclasses import asdict
from typing import Any

from droc.cli.arguments import DONE, add_command, add_model_options, emit
from droc.cli.inspect import plan_of
from droc.passes.pipeline import Lowered
from droc.passes.statements import maximises_sharpe


def register(commands: Any) -> None:
    parser = add_command(commands, "explain", _explain, "show each rewrite of a model")
    add_model_options(parser)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--ir", action="store_true", help="print the model after each pass")
    form.add_argument("--latex", action="store_true", help="typeset the robust counterpart")


def _explain(args: argparse.Namespace) -> int:
    from droc.reports import explanation, latex, listing
    from droc.reports.derivation import derivation_of

    model, plan = plan_of(args)
    derivation = derivation_of(plan, model)
    content: dict[str, Any] = {"status": "valid"} | derivation.to_dict()
    if args.ir:
        passes = listing.listing_of(model, single=derivation.size is not None)
        content |= asdict(passes)
        text = listing.as_text(passes)
        text += f"\n\nno later pass is shown: {derivation.method}" if derivation.method else ""
    elif args.latex:
        from droc.symbolic import counterpart, typesetting

        # The program of a Sharpe ratio is in scaled decisions, not in those of the text.
        found = None
        if isinstance(plan, Lowered) and not maximises_sharpe(plan.given):
            found = counterpart.counterpart_of(plan)
        program = typesetting.section(found) if found else ""
        text = content["latex"] = latex.as_latex(derivation, program)
    else:
        text = content["explanation"] = explanation.as_text(derivation)
    emit(args, content, lambda: text)
    return DONE
