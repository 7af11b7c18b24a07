"""The short report of a solve."""

from typing import TYPE_CHECKING, Any

import numpy as np

from droc.ir.source import printable

if TYPE_CHECKING:
    from droc.solution import Solution

_MOST_ENTRIES = 200


def summary(solution: "Solution") -> str:
    rows = [("status", solution.status)]
    if solution.objective is not None:
        rows.append(("objective", f"{solution.objective:.7g}"))
    solver = f", solved by {solution.solver}" if solution.solver else ""
    rows += [("guarantee", solution.guarantee), ("class", solution.problem_class + solver)]
    lines = [f"{name:<10} {text}" for name, text in rows]
    if solution.variables:
        lines.append("")
    for name, value in solution.variables.items():
        if isinstance(value, dict):
            lines.append(f"{name} is affine in {', '.join(value['coefficients'])}:")
            lines.append(assignment("  constant", value["constant"]))
            lines += [assignment(f"  per unit of {z}", c) for z, c in value["coefficients"].items()]
        else:
            lines.append(assignment(name, value))
    return "\n".join([*lines, *(f"warning: {printable(text)}" for text in solution.warnings)])


def assignment(name: str, value: Any) -> str:
    """`name = value` to six digits. Entries that are solver noise beside the others show as 0."""
    values, prefix = np.asarray(value, dtype=float), f"{printable(name)} = "
    values = np.where(np.abs(values) < 1e-7 * np.abs(values).max(initial=0), 0.0, values)
    return prefix + np.array2string(
        values,
        max_line_width=100,
        separator=", ",
        prefix=prefix,
        threshold=_MOST_ENTRIES,
        formatter={"float_kind": lambda number: f"{number:.6g}"},
    )
