"""`droc sweep`"""

import argparse
from typing import Any

from droc.cli import studies
from droc.cli.arguments import DONE, FAULT, NO_OPTIMUM, add_command, add_pairs, data_of, options_of


def register(commands: Any) -> None:
    parser = add_command(commands, "sweep", _sweep, "solve a model at many values of parameters")
    studies.add_grid_options(parser)
    add_pairs(parser, "--holdout", "NAME=FILE", "evaluate on these samples of a random variable")
    studies.add_output_and_worker_options(parser)


def _sweep(args: argparse.Namespace) -> int:
    from droc.study.preparation import prepare
    from droc.study.running import Interrupted, run, runner_for

    if not args.over:
        args.misuse("say what to vary, as in --over rho=0:0.1:11")
    writers, runner = studies.writers_of(args), runner_for(args.jobs, None, args.scheduler)
    over, holdout = studies.over_of(args), studies.once(args.holdout, "--holdout")
    study, points = prepare(
        args.model, None, over, data_of(args), holdout, options_of(args), args.exact
    )
    studies.check_targets(args, writers, study.files)
    try:
        table = run(study, points, runner)
    except Interrupted as interrupt:
        done = interrupt.table
        done.named = args.names
        return studies.report_interrupted(args, done, writers, len(done), len(points))
    table.named = args.names
    written, statuses = studies.report(args, table, writers), set(table["status"])
    if not written or "error" in statuses:
        return FAULT
    return DONE if statuses == {"optimal"} else NO_OPTIMUM
