"""What the check of one worst case found."""

from dataclasses import dataclass, fields
from typing import Any

from droc.certificate.distributions import Distribution, plain


@dataclass(frozen=True)
class WorstCaseReport:
    """`bound` is the solve's value for `expression`, and `attained` its value under `distribution`.

    It is `verified` if the two meet and the distribution meets the facts; else `note` says why not.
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

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def to_dict(self) -> dict[str, Any]:
        found = {field.name: plain(self[field.name]) for field in fields(self)}
        return found | {"distribution": self.distribution and self.distribution.to_dict()}
