"""A solution as HTML, for the report and for notebooks."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from droc.reports.markup import Html, joined, pairs, preformatted, prose, table, tag
from droc.reports.named import Part, listing, parts
from droc.reports.summary import Reported, assignment, headline

if TYPE_CHECKING:
    from droc.certificate.verification import WorstCaseReport

_MOST_WORST_CASES = 50


def outcome(solution: Reported) -> Html:
    warnings = (
        tag("p", tag("strong", "Warning: "), prose(text), class_="warning")
        for text in solution.warnings
    )
    return joined([pairs(headline(solution)), *warnings])


def decisions(solution: Reported, most: int) -> Html:
    """An array with more than `most` entries is cut short."""
    found = parts(solution.variables, solution.axes)
    return joined(
        joined(named(part, most) for part in run)
        if has_names
        else assignments([(part.title, part.values) for part in run], most)
        for has_names, run in groupby(found, lambda part: any(part.axes))
    )


def named(part: Part, most: int) -> Html:
    found = listing(part, most)
    heads = ["", part.title] if not found.heads else [part.title, *found.heads[1:]]
    remark = tag("p", found.remark, class_="aside") if found.remark else Html()
    return joined([table(heads, found.rows, class_="named"), remark])


def assignments(values: Sequence[tuple[str, Any]], most: int) -> Html:
    lines = (assignment(name, value, most) for name, value in values)
    return preformatted("\n".join(lines), class_="values") if values else Html()


def diagnosis(solution: Reported) -> Html:
    found = solution.diagnosis
    if found is None:
        return Html()
    return joined([tag("p", prose(found.message)), preformatted(found.evidence(), class_="marks")])


def certificates(reports: "Sequence[WorstCaseReport]") -> Html:
    if not reports:
        return Html()
    heads = [
        "worst case of",
        "line",
        "bound",
        "attained",
        "searched",
        "largest violation",
        "verified",
    ]
    rows = (
        [
            report.label,
            str(report.line),
            _figure(report.bound, ".7g"),
            _figure(report.attained, ".7g"),
            _figure(report.searched, ".7g"),
            _figure(report.fact_violation, ".1g"),
            "yes" if report.verified else "no",
        ]
        for report in reports[:_MOST_WORST_CASES]
    )
    parts = [table(heads, rows)]
    if rest := reports[_MOST_WORST_CASES:]:
        passed = sum(bool(report.verified) for report in rest)
        parts.append(tag("p", f"Of {len(rest):,} more worst cases, {passed:,} are verified."))
    return joined(parts)


def _figure(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
