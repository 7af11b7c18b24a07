"""The back ends that exist here: droc's own, and those of the entry-point group."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module

from droc.backends.bridges import can_bridge
from droc.backends.interface import Backend
from droc.ir import plugins
from droc.ir.cones import Cone, Kind
from droc.ir.errors import BackendError, did_you_mean

BUILT_IN = ("clarabel", "highs", "ecos", "scs", "cvxopt", "scip", "mosek", "gurobi")
_GROUP = "droc.backends"


@dataclass(frozen=True)
class SolverInfo:
    """`reason` says why a solver is not usable. `psd` among `bridged` means orders 1 and 2."""

    name: str
    usable: bool
    reason: str
    cones: tuple[Kind, ...]
    bridged: tuple[Kind, ...]
    integers: bool


def names() -> list[str]:
    """Every back end's name, usable or not."""
    return [*BUILT_IN, *sorted(set(plugins.entries(_GROUP)) - set(BUILT_IN))]


def load(name: str) -> Backend:
    """The back end of this name. Entry points are searched only if droc has none of its own."""
    if name.lower() in BUILT_IN:
        return _built_in(name.lower())
    if entry := plugins.entries(_GROUP).get(name):
        backend: Backend = plugins.loaded(name, lambda: _checked(entry()()), BackendError)
        backend.name = name
        return backend
    known = names()
    hint = did_you_mean(name, known) or "the solvers are " + ", ".join(known)
    raise BackendError(f"there is no solver `{name}`", hint=hint)


def _checked(backend: object) -> Backend:
    if not isinstance(backend, Backend) or not backend.cones:
        raise TypeError("it is not a Backend with cones")
    return backend


@cache
def _built_in(name: str) -> Backend:
    backend: Backend = getattr(import_module(f"droc.backends.solvers.{name}"), name.title())()
    return backend


def describe() -> list[SolverInfo]:
    """What each back end takes, and whether it runs here."""
    return [_describe(name) for name in names()]


def _describe(name: str) -> SolverInfo:
    try:
        backend = load(name)
    except BackendError as fault:
        return SolverInfo(name, False, f"T{fault.message[1:]}.", (), (), False)
    reason = backend.why_unusable()
    native = tuple(kind for kind in Kind if kind in backend.cones)
    samples = [Cone(kind, 2 if kind is Kind.PSD else 3, 1, 0.5) for kind in Kind]
    bridged = tuple(
        cone.kind for cone in samples if cone.kind not in native and can_bridge(cone, backend.cones)
    )
    return SolverInfo(name, not reason, reason or "", native, bridged, bool(backend.integer_cones))
