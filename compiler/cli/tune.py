"""`droc tune`"""

import argparse
import sys
from typing import Any

from droc.cli import studies
from droc.cli.arguments import DONE, FAULT, NO_OPTIMUM, add_command, add_pairs, data_of, options_of
from droc.cli.studies import whole


def register(commands: Any) -> None:
    summary = "choose parameters, such as a radius, by cross-validation or a backtest"
    parser = add_command(commands, "tune", _tune, summary)
    studies.add_grid_options(parser)
    draws = "the rows of this parameter are draws of this random variable"
    add_pairs(parser, "--samples", "VARIABLE=PARAMETER", draws)
    for flag, least, form, meaning in (
        ("--folds", 2, "K", "cut the rows into K blocks, and hold out each in turn"),
        ("--shuffle", 0, "SEED", "mix the rows before they are cut into folds"),
        ("--window", 1, "W", "backtest: solve on W rows, and evaluate on those that follow"),
        ("--step", 1, "S", "evaluate on S rows, and move the window by S; 1 by default"),
    ):
        parser.add_argument(flag, type=whole(least), metavar=form, help=meaning)
    parser.add_argument(
        "--reliability",
        type=float,
        metavar="P",
        help="choose among the points that keep their promises in this share of the folds",
    )
    studies.add_output_and_worker_options(parser)


def _tune(args: argparse.Namespace) -> int:
    from droc.study.choice import Tuning, choose, required_share
    from droc.study.folds import Scheme
    from droc.study.running import Interrupted, runner_for
    from droc.study.scores import Scores
    from droc.study.validation import prepare

    if not args.samples:
        args.misuse("say which parameter holds the samples, as in --samples r=history")
    if (args.folds is None) == (args.window is None):
        args.misuse("give either --folds K, to cross-validate, or --window W, for a backtest")
    writers, runner = studies.writers_of(args), runner_for(args.jobs, None, args.scheduler)
    scheme = Scheme(args.folds, args.shuffle, args.window, args.step)
    over, samples = studies.over_of(args), studies.once(args.samples, "--samples")
    share, options = required_share(args.reliability), options_of(args)
    validation, points = prepare(
        args.model, None, over, data_of(args), samples, scheme, options, args.exact
    )
    studies.check_targets(args, writers, validation.study.files)
    try:
        tuning = choose(validation, points, runner, share)
    except Interrupted as interrupt:
        done = interrupt.table
        assert isinstance(done, Scores)
        partial = Tuning(done, reason="the run was interrupted")
        return studies.report_interrupted(args, partial, writers, len(done), len(points))
    written = studies.report(args, tuning, writers)
    if args.csv:
        print(tuning.verdict(), file=sys.stderr)
    if not written or tuning.error or "error" in tuning.table["status"]:
        return FAULT
    return (
        DONE if tuning.solution is not None and tuning.solution.status == "optimal" else NO_OPTIMUM
    )
