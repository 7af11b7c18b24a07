"""The short report of a solve."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from droc.ir.source import printable

if TYPE_CHECKING:
    from droc.certificate.verification import WorstCaseReport
    from droc.diagnosis.finding import Diagnosis

_MOST_ENTRIES = 200
_MOST_REPORTS = 10


class Reported(Protocol):
    """What reports read of a `Solution`."""

    status: str
    objective: float | None
    guarantee: str
    problem_class: str
    solver: str | None
    warnings: list[str]
    variables: dict[str, Any]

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
    verb = "tried" if solution.status == "solver_failed" else "solved"
    solver = f", {verb} by {solution.solver}" if solution.solver else ""
    return [*rows, ("guarantee", solution.guarantee), ("class", solution.problem_class + solver)]


def summary(solution: Reported) -> str:
    lines = [f"{name:<10} {text}" for name, text in headline(solution)]
    if solution.variables:
        lines.append("")
    for name, value in solution.variables.items():
        if isinstance(value, dict):
            lines.append(f"{name} is affine in {', '.join(value['coefficients'])}:")
            lines.append(assignment("  constant", value["constant"]))
            lines += [assignment(f"  per unit of {z}", c) for z, c in value["coefficients"].items()]
        else:
            lines.append(assignment(name, value))
    for report in (solution.reports or [])[:_MOST_REPORTS]:
        lines += ["", *_worst_case(report.to_dict())]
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


def _worst_case(report: dict[str, Any]) -> list[str]:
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
        lines += [
            assignment(f"  {name}", values, 24) for name, values in distribution["values"].items()
        ]
    elif distribution:
        lines.append(f"  of the kind `{distribution['kind']}`, which --json and --report describe")
    return lines


def assignment(name: str, value: Any, most: int = _MOST_ENTRIES) -> str:
    """`name = value` to six digits. Entries that are solver noise beside the others show as 0."""
    values, prefix = np.asarray(value, dtype=float), f"{printable(name)} = "
    values = np.where(np.abs(values) < 1e-7 * np.abs(values).max(initial=0), 0.0, values)
    return prefix + np.array2string(
        values,
        max_line_width=100,
        separator=", ",
        prefix=prefix,
        threshold=most,
        formatter={"float_kind": lambda number: f"{number:.6g}"},
    )
