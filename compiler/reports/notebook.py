"""A solution in a notebook. It sets no colours, so it suits any theme, and verifies nothing."""

from typing import TYPE_CHECKING

from droc.reports import results
from droc.reports.markup import tag

if TYPE_CHECKING:
    from droc.solution import Solution

_MOST_ENTRIES = 60


def solution_html(solution: "Solution") -> str:
    parts = (
        results.outcome(solution),
        results.decisions(solution, _MOST_ENTRIES),
        results.diagnosis(solution),
        results.certificates(solution.reports or []),
    )
    # MathJax would take dollar signs in the model's comments for formulas.
    return str(tag("div", *parts, class_="droc tex2jax_ignore mathjax_ignore"))
