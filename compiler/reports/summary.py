"""The short report of a solve."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from droc.ir.labels import Axes
from droc.ir.source import printable, width
from droc.reports.named import Part, listing, parts, without_noise

if TYPE_CHECKING:
    from droc.certificate.verification import WorstCaseReport
    from droc.diagnosis.finding import Diagnosis

_MOST_ENTRIES = 200
_MOST_REPORTS = 10


class Reported(Protocol):
    """What reports read of a `Solution`."""

    status: str
    objective: float | None
    bound: float | None
    guarantee: str
    problem_class: str
    solver: str | None
    warnings: list[str]
    variables: dict[str, Any]
    axes: dict[str, Axes]

    @property
    def reports(self) -> "list[WorstCaseReport] | None": ...
    @property
    def optimality(self) -> dict[str, float] | None: ...
    @property
    def diagnosis(self) -> "Diagnosis | None": ...


def headline(solution: Reported) -> list[tuple[str, str]]:
    rows = [("status", solution.status)]
    if solution.objective is not None:
        rows.append(("objective", f"{solution.objective:.7g}"))
    if solution.bound is not None:
        rows.append(("bound", f"{solution.bound:.7g}"))
    verb = "tried" if solution.status == "solver_failed" else "solved"
    solver = f", {verb} by {solution.solver}" if solution.solver else ""
    guarantee = solution.guarantee
    if guarantee == "conservative" and solution.status in ("infeasible", "unbounded"):
        guarantee += ", so this status proves nothing about the model"
    return [*rows, ("guarantee", guarantee), ("class", solution.problem_class + solver)]


def summary(solution: Reported) -> str:
    lines = [f"{name:<10} {text}" for name, text in headline(solution)]
    if solution.variables:
        lines.append("")
    for part in parts(solution.variables, solution.axes):
        lines += _decision(part, solution.variables)
    for report in (solution.reports or [])[:_MOST_REPORTS]:
        lines += ["", *_worst_case(report.to_dict(), solution.axes)]
    if rest := (solution.reports or [])[_MOST_REPORTS:]:
        passed = sum(bool(report.verified) for report in rest)
        lines += ["", f"and {len(rest)} more worst cases, {passed} verified; --json lists them all"]
    if text := optimality(solution):
        lines += ["", text]
    if solution.diagnosis:
        lines += ["", str(solution.diagnosis)]
    return "\n".join([*lines, *(f"warning: {printable(text)}" for text in solution.warnings)])


def optimality(solution: Reported) -> str | None:
    found = solution.optimality if solution.reports and solution.variables else None
    if found is None:
        return None
    return f"optimality: no decision can beat {found['bound']:.7g}, a gap of {found['gap']:.2g}"


def _worst_case(report: dict[str, Any], axes: dict[str, Axes]) -> list[str]:
    verdict = "verified" if report["verified"] else "not verified"
    lines = [printable(f"worst case of {report['label']} (line {report['line']}): {verdict}")]
    figures = [
        ("bound", ".7g"),
        ("attained", ".7g"),
        ("fact_violation", ".0e"),
        ("searched", ".7g"),
    ]
    known = (
        f"{key.replace('_', ' ')} {report[key]:{form}}"
        for key, form in figures
        if report[key] is not None
    )
    lines.append("  " + ", ".join(known))
    if report.get("note"):
        lines.append("  " + printable(report["note"]))
    distribution = report["distribution"] or {}
    if distribution.get("kind") in ("atoms", "rays"):
        lines.append(
            assignment(
                f"  {distribution['kind']} with probabilities", distribution["probabilities"], 24
            )
        )
        for name, values in distribution["values"].items():
            lines.append(assignment(f"  {name}", values, 24))
            if names := axes.get(name, (None,))[-1]:
                some = names if len(names) <= 8 else (*names[:3], "...", *names[-3:])
                lines.append(printable(f"  the columns of {name} are {', '.join(some)}"))
    elif distribution:
        lines.append(f"  of the kind `{distribution['kind']}`, which --json and --report describe")
    return lines


def _decision(part: Part, variables: dict[str, Any]) -> list[str]:
    title, lines = f"  {part.role}" if part.role else part.name, []
    if part.role == "constant":
        lines.append(f"{part.name} is affine in {', '.join(variables[part.name]['coefficients'])}:")
    if not any(part.axes):
        return [*lines, assignment(title, part.values)]
    found, margin = listing(part, _MOST_ENTRIES), "    " if part.role else "  "
    rows = [list(map(printable, row)) for row in (found.heads, *found.rows) if row]
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    lines.append(printable(title) + ":")
    for name, *cells in rows:
        padded = (" " * (n - width(cell)) + cell for cell, n in zip(cells, widths[1:], strict=True))
        lines.append(margin + "  ".join([name + " " * (widths[0] - width(name)), *padded]))
    return lines + [margin + found.remark] * bool(found.remark)


def assignment(name: str, value: Any, most: int = _MOST_ENTRIES) -> str:
    """`name = value` to six digits. Entries that are solver noise beside the others show as 0."""
    values, prefix = np.asarray(value, dtype=float), f"{printable(name)} = "
    values = without_noise(values)
    return prefix + np.array2string(
        values,
        max_line_width=100,
        separator=", ",
        prefix=prefix,
        threshold=most,
        formatter={"float_kind": lambda number: f"{number:.6g}"},
    )
