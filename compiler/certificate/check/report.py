"""What the check of one worst case found."""

from dataclasses import dataclass, fields
from typing import Any

from droc.certificate.check.distributions import Distribution, plain


@dataclass(frozen=True)
class WorstCaseReport:
    """`bound` is the solve's value for `expression`, and `attained` its value under `distribution`.

    `searched` is the worst value that an independent search found. The report is `verified` if the
    first two meet, the distribution meets the facts, and `searched` does not pass the bound; else
    `note` says why not.
    """

    label: str
    line: int
    expression: str
    bound: float | None
    attained: float | None
    fact_violation: float | None
    verified: bool
    note: str | None
    distribution: Distribution | None
    searched: float | None = None

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def to_dict(self) -> dict[str, Any]:
        found = {field.name: plain(self[field.name]) for field in fields(self)}
        return found | {"distribution": self.distribution and self.distribution.to_dict()}
