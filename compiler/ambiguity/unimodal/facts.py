"""The facts `unimodal(z, mode, alpha)` and `monotone(z, mode, gamma)`."""

from droc.ambiguity.unimodal.structure import Unimodality
from droc.frontend.site import Fact, Site, point
from droc.frontend.values import Value, finite, scalar, whole
from droc.ir.errors import ModelError


def _add(site: Site, z: Value, mode: Value, alpha: float | None, gamma: int) -> None:
    ids = site.outcomes(z)
    order, power = ids.argsort(), len(ids) if alpha is None else alpha
    site.add(Unimodality(ids[order], point(mode, len(ids), "mode")[order], power, gamma, site.span))


def _unimodal(site: Site, z: Value, mode: Value, alpha: Value | None = None) -> None:
    power = None if alpha is None else scalar(finite(alpha, "`alpha`"), "`alpha`")
    if power is not None and power <= 0:
        raise ModelError(f"`alpha` must be positive, but is {power:g}")
    _add(site, z, mode, power, 1)


def _monotone(site: Site, z: Value, mode: Value, gamma: Value) -> None:
    if (order := whole(gamma, "`gamma`")) < 1:
        raise ModelError(f"`gamma` must be at least 1, but is {order}")
    _add(site, z, mode, None, order)


FACTS = {"unimodal": Fact(_unimodal, ("statement",)), "monotone": Fact(_monotone, ("statement",))}
