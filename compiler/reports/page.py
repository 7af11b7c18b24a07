"""The report of a solve as one web page, which needs no network and no scripts."""

import base64
import os
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import PurePath
from typing import TYPE_CHECKING

import numpy as np

from droc.backends.formats.atomic import replacing
from droc.certificate.check.distributions import Distribution, Independent, Mixture, Rays
from droc.ir.errors import DrocError
from droc.ir.model import Model
from droc.reports import results
from droc.reports.clouds import columns_of, component_names
from droc.reports.derivation import Derivation, Section, counted, derivation_of
from droc.reports.losses import Gain, Loss, Losses, gains
from droc.reports.markup import Html, joined, pairs, prose, table, tag
from droc.reports.named import parts
from droc.reports.notation import number, numbers
from droc.solution import Solution

if TYPE_CHECKING:
    from droc.certificate.verification import WorstCaseReport
    from droc.reports.plots import Plot

_MOST_ENTRIES = 1000
_MOST_DATA = 24
_MOST_PLOTTED = 8
_MOST_CHARTS = 4
_MOST_GAINS = 10
_FEW_COMPONENTS = 2
_MOST_ATOMS = 12
_MOST_COLUMNS = 8
_QUANTILE_DRAWS = 5000
_MOST_LINES = 2000
_LONGEST_LINE = 2000

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f242b; background: #fff;
  max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h3 { font-size: 1rem; margin: 1.5rem 0 .4rem }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dae0 }
a { color: #1a5fa8 }
code, pre { font: .87rem/1.5 ui-monospace, "DejaVu Sans Mono", monospace }
pre, .source { background: #f5f7f9; padding: .7rem .9rem; border-radius: 4px; overflow-x: auto }
section { overflow-x: auto }
table { border-collapse: collapse; margin: .6rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; text-align: right; vertical-align: top; overflow-wrap: normal }
thead th { border-bottom: 1px solid #d5dae0 }
.pairs th { color: #59626d; font-weight: 400; padding-left: 0; white-space: nowrap }
.source { padding-left: 4rem; color: #78818c; font-size: .8rem }
.source li { padding-left: .6rem }
.source code { white-space: pre-wrap; color: #1f242b }
.blamed { background: #ffe1dc } li:target { background: #fff2c2 }
.warning { border-left: 3px solid #d08a00; padding-left: .7rem }
.conservative, .heuristic { color: #9a6000 } .exact { color: #1c7439 }
.named td:first-child, .named th:first-child { text-align: left; padding-left: 0 }
summary { cursor: pointer; color: #1a5fa8 }
figure { margin: .8rem 0 } img { max-width: 100% }
figcaption, .aside { color: #59626d; font-size: .87rem }
"""
_KINDS = {
    "atoms": "Each row is an atom.",
    "rays": "Each row is the far end of a ray from the mode.",
    "mixture": "Each row is a regime, with its mean.",
}


def write_report(solution: Solution, path: str | os.PathLike[str]) -> None:
    with replacing(path) as file:
        file.write(page(solution).encode("utf-8"))


def page(solution: Solution) -> str:
    model, plan = solution.model, solution.plan
    title = PurePath(model.source.name).name if model else "Conic program"
    sections = {
        "Result": joined([results.outcome(solution), *_decisions(solution)]),
        "Why there is no solution": results.diagnosis(solution),
    }
    if model and plan:
        blamed = solution.diagnosis.lines if solution.diagnosis else []
        sections["Worst case"] = joined(_worst_cases(solution, model))
        sections["Model"] = joined([*_source(model, blamed), *_data(model)])
        sections["Derivation"] = _derivation(derivation_of(plan, model))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{title}: {solution.status}"),
        tag("style", Html(_STYLE)),
    )
    body = (tag("section", tag("h2", name), part) for name, part in sections.items() if part)
    return (
        f"<!DOCTYPE html>\n{tag('html', head, tag('body', tag('h1', title), *body), lang='en')}\n"
    )


def _decisions(solution: Solution) -> Iterator[Html]:
    arrays = [
        part
        for part in parts(solution.variables, solution.axes)
        if part.values.size > 1 and part.values.any() and not part.role
    ]
    values = results.decisions(solution, _MOST_ENTRIES)
    if not arrays or find_spec("matplotlib") is None:
        yield values
        return
    from droc.reports.charts import bar_chart

    for part in arrays[:_MOST_CHARTS]:
        yield _figure(bar_chart(part), f"A bar chart of {part.name}")
    if len(arrays) == len(solution.variables) <= _MOST_CHARTS:
        values = tag("details", tag("summary", "The values"), values)
    yield values


def _source(model: Model, blamed: list[int]) -> Iterator[Html]:
    lines, items, seen = model.source.numbered_lines(), [], set()
    for place, line in lines[:_MOST_LINES]:
        text = line[:_LONGEST_LINE].expandtabs(4) + " ..." * (len(line) > _LONGEST_LINE)
        marked = {"class_": "blamed"} if place in blamed else {}
        marked |= {} if place in seen else {"id": f"line-{place}"}
        seen.add(place)
        items.append(tag("li", tag("code", text or " "), value=str(place), **marked))
    yield tag("ol", *items, class_="source")
    if len(lines) > _MOST_LINES:
        yield _aside(f"... and {counted(len(lines) - _MOST_LINES, 'more line')}.")


def _data(model: Model) -> Iterator[Html]:
    given = [(name, value) for name, value in model.params.items() if name in model.supplied]
    if given:
        yield tag("h3", "Data from outside the text")
        named = [(f"{name}{list(value.shape) or ''}", value) for name, value in given]
        yield results.assignments(named, _MOST_DATA)
        yield pairs((size, _ends(names)) for size, names in model.sizes.items())


def _ends(names: tuple[str, ...]) -> str:
    return ", ".join(names if len(names) <= _MOST_DATA else (*names[:3], "...", *names[-3:]))


def _derivation(derivation: Derivation) -> Html:
    result = [(name, prose(text)) for name, text in derivation.result()]
    steps = [part for section in derivation.sections for part in _statement(section)]
    return joined([*steps, tag("h3", f"The program: {derivation.problem_class}"), pairs(result)])


def _statement(section: Section) -> Iterator[Html]:
    place = _link(section.line) if section.line else section.place
    yield tag("h3", place, " ", tag("code", section.statement))
    if section.scaling:
        yield pairs(("scaling", tag("code", text)) for text in section.scaling)
    steps = [
        tag(
            "li",
            f"{entry.rule} ",
            tag("span", f"({entry.guarantee})", class_=entry.guarantee),
            pairs((name, prose(text)) for name, text in entry.details()),
        )
        for entry in section.steps
    ]
    if steps:
        yield tag("ol", *steps)
    if section.remainder:
        yield _aside(section.remainder)


def _worst_cases(solution: Solution, model: Model) -> Iterator[Html]:
    try:
        reports = solution.worst_cases
    except DrocError as error:
        yield tag("p", prose(f"No worst case could be recovered: {error.message}."))
        return
    yield results.certificates(reports)
    can_plot = find_spec("matplotlib") is not None
    if not can_plot and any(report.distribution for report in reports):
        yield _aside(
            "For plots, install Matplotlib (droc's `plot` extra): `pip install matplotlib`."
        )
    shown = reports[:_MOST_PLOTTED]
    for report, loss in zip(shown, _losses(solution, model, shown), strict=True):
        yield from _worst_case(report, model, loss, can_plot)
    if len(reports) > _MOST_PLOTTED:
        yield _aside(f"Only the first {_MOST_PLOTTED} are shown; `--verify --json` gives them all.")


def _losses(
    solution: Solution, model: Model, reports: "list[WorstCaseReport]"
) -> list[Loss | None]:
    if not any(report.distribution for report in reports):
        return [None] * len(reports)
    try:
        return list(map(Losses(model, list(parts(solution.variables, {}))).of, reports))
    except DrocError:  # a function without a check; the distributions can still be shown
        return [None] * len(reports)


def _worst_case(
    report: "WorstCaseReport", model: Model, loss: Loss | None, can_plot: bool
) -> Iterator[Html]:
    yield tag("h3", _link(report.line), " ", tag("code", report.expression))
    if report.note:
        yield tag("p", prose(report.note))
    if loss and can_plot:
        from droc.reports.charts import loss_chart

        yield _figure(loss_chart(loss, report.bound), "The distribution of the loss")
    found = report.distribution
    for part in found.parts if isinstance(found, Independent) else [found] if found else []:
        yield from _gains(gains(model, part, loss, _MOST_GAINS))
        is_small = len(columns_of(part)) <= _FEW_COMPONENTS
        title = f"The worst-case distribution of {', '.join(part.variables)}"
        if can_plot and (is_small or not loss):
            from droc.reports.plots import plot

            yield _figure(plot(model, part), title)
        tables = joined(_tabulated(model, part))
        yield tables if is_small or not loss else tag("details", tag("summary", title), tables)


def _gains(found: list[Gain]) -> Iterator[Html]:
    if found:
        has_loss = found[0].loss is not None
        heads = ["scenario", "in the data", "in the worst case", *["value"] * has_loss]
        rows = (
            [g.name, f"{g.before:.2%}", f"{g.after:.2%}", *[f"{g.loss or 0:.4g}"] * has_loss]
            for g in found
        )
        yield tag("p", "The scenarios that gain the most weight:")
        yield table(heads, rows, class_="named")


def _figure(made: "Plot", described: str) -> Html:
    address = "data:image/svg+xml;base64," + base64.b64encode(made.svg).decode("ascii")
    caption = tag("figcaption", prose(made.caption))
    return tag("figure", tag("img", src=address, alt=described), caption)


def _tabulated(model: Model, distribution: Distribution) -> Iterator[Html]:
    names = component_names(distribution, model.axes)
    heads, columns = names[:_MOST_COLUMNS], columns_of(distribution)[:_MOST_COLUMNS]
    weights, remarks = distribution.probabilities, [_KINDS.get(distribution.kind, "")]
    if distribution.kind == "density":
        draws = distribution.draw(_QUANTILE_DRAWS, np.random.default_rng(0))[:, columns]
        levels = [0.05, 0.25, 0.5, 0.75, 0.95]
        first, weights, points = "quantile", np.array(levels), np.quantile(draws, levels, axis=0)
        remarks = [f"The quantiles are those of {len(draws):,} draws from the density."]
    else:
        rows = np.sort(np.argsort(-weights, kind="stable")[:_MOST_ATOMS])
        if len(rows) < len(weights):
            remarks.append(f"These are the {len(rows)} likeliest of {len(weights):,}.")
        first, weights, points = "probability", weights[rows], distribution.points[rows][:, columns]
    if isinstance(distribution, Rays):
        law = f"Beta({number(distribution.alpha)}, {distribution.gamma})"
        remarks.append(
            f"The mode is {numbers(distribution.origin)}, and the share of a ray is {law}."
        )
    if len(heads) < len(names):
        remarks.append(f"The columns are the first {len(heads)} of {len(names):,}.")
    cells = np.column_stack([weights, points]).tolist()
    yield table([first, *heads], ([number(x) if x == x else "" for x in row] for row in cells))
    yield _aside(" ".join(remarks))
    yield results.assignments(list(distribution.unknowns.items()), _MOST_DATA)
    if isinstance(distribution, Mixture):
        for place, part in enumerate(distribution.parts[:_MOST_ATOMS], 1):
            if part:
                yield tag("details", tag("summary", f"Regime {place}"), *_tabulated(model, part))


def _link(line: int) -> Html:
    return tag("a", f"line {line}", href=f"#line-{line}")


def _aside(text: str) -> Html:
    return tag("p", prose(text), class_="aside")
