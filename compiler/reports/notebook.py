"""A solution in a notebook. It sets no colours, so it suits any theme, and verifies nothing."""

from droc.reports import results
from droc.reports.markup import tag
from droc.reports.summary import Reported

_MOST_ENTRIES = 60


def solution_html(solution: Reported) -> str:
    parts = (
        results.outcome(solution),
        results.decisions(solution, _MOST_ENTRIES),
        results.diagnosis(solution),
        results.certificates(solution.reports or []),
    )
    # MathJax would take dollar signs in the model's comments for formulas.
    return str(tag("div", *parts, class_="droc tex2jax_ignore mathjax_ignore"))
