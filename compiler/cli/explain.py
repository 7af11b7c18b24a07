"""`droc explain`"""

import argparse
from typing import Any

from droc.cli.arguments import DONE, add_command, add_model_options, emit
from droc.cli.inspect import plan_of


def register(commands: Any) -> None:
    add_model_options(add_command(commands, "explain", _explain, "show each rewrite of a model"))


def _explain(args: argparse.Namespace) -> int:
    from droc.reports.explanation import explain

    text = explain(plan_of(args)[1])
    emit(args, {"status": "valid", "explanation": text}, lambda: text)
    return DONE
