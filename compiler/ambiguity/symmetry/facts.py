"""The fact `symmetric(z, center)`."""

from droc.ambiguity.symmetry.structure import Symmetry
from droc.frontend.site import Fact, Site, point
from droc.frontend.values import Value


def _symmetric(site: Site, z: Value, center: Value) -> None:
    ids = site.outcomes(z)
    order = ids.argsort()
    site.add(Symmetry(ids[order], point(center, len(ids), "center")[order], site.span))


FACTS = {"symmetric": Fact(_symmetric, ("statement",))}
