"""The record of what the compiler did to a model."""

from dataclasses import dataclass

from droc.ir.program import Guarantee
from droc.ir.source import Span


@dataclass(frozen=True)
class Theorem:
    """A rewrite: what it does, the result it rests on, and its formula in LaTeX."""

    name: str
    reference: str = ""
    formula: str = ""


@dataclass(frozen=True)
class Step:
    """One use of a rule. `condition` is what was checked, or else why the step is not exact."""

    rule: Theorem
    span: Span | None
    condition: str = ""
    guarantee: Guarantee = Guarantee.HEURISTIC  # a step promises only what it states


WIESEMANN = "Wiesemann, Kuhn and Sim, Distributionally robust convex optimization"
POSTEK = (
    "Postek, den Hertog and Melenberg, Computationally tractable counterparts of distributionally "
    "robust constraints on risk measures"
)
HANASUSANTO = (
    "Hanasusanto, Roitch, Kuhn and Wiesemann, A distributionally robust perspective on uncertainty "
    "quantification and chance constrained programming"
)
VAN_PARYS = (
    "Van Parys, Goulart and Morari, Distributionally robust expectation inequalities for "
    "structured distributions"
)
ESFAHANI = (
    "Mohajerin Esfahani and Kuhn, Data-driven distributionally robust optimization using the "
    "Wasserstein metric"
)
DE_KLERK = (
    "de Klerk, Kuhn and Postek, Distributionally robust optimization with polynomial densities"
)
