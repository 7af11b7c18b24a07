"""Which solvers to try on a program, in order."""

from collections.abc import Iterator
from itertools import chain

from droc.backends import registry
from droc.backends.bridges import cone_name, first_obstacle
from droc.backends.interface import Answer, Backend
from droc.backends.options import SolveOptions
from droc.backends.subspace import suits_subspaces
from droc.ir.cones import Kind
from droc.ir.errors import BackendError
from droc.ir.program import ConicProgram

# Clarabel factors a dense block whose side is the number of entries of a matrix cone.
_SLOW_ORDER = 30
_HOPELESS_ORDER = 100


class _AnyCone(Backend):
    """droc's branch and bound, over the solvers that suit the nodes. It cannot be named."""

    name = "clarabel"
    cones = integer_cones = frozenset(Kind)
    branched_by_droc = True

    def solve(self, program: ConicProgram, options: SolveOptions) -> Answer:
        return registry.load(self.name).solve(program, options)


def candidates(program: ConicProgram, options: SolveOptions) -> Iterator[Backend]:
    """At least one usable solver, or else a BackendError. Each is loaded when its turn comes."""
    if options.solver is not None:
        return iter([_named(program, options.solver)])
    usable = (backend for backend in _preferred(program, options) if _will_do(backend, program))
    first = next(usable, None)
    if first is None:
        raise _refusal(program, None)
    # Options belong to one solver.
    return iter([first]) if options.options else chain([first], usable)


def _preferred(program: ConicProgram, options: SolveOptions) -> Iterator[Backend]:
    if len(program.integer) and not options.options:
        gurobi = registry.load("gurobi")
        leads = _will_do(gurobi, program) and not gurobi.is_size_limited()
        yield from [gurobi] * leads
        # On cones, a short branch and bound is faster and more accurate than SCIP.
        yield from map(registry.load, ("highs", "mosek"))
        yield _AnyCone()
        yield from [gurobi] * (not leads)
        yield registry.load("scip")
    else:
        yield from map(registry.load, _order(program))
    yield from _loaded(name for name in registry.names() if name not in registry.BUILT_IN)
    if len(program.integer) and options.options:
        yield _AnyCone()


def _order(program: ConicProgram) -> tuple[str, ...]:
    if len(program.integer):
        return "highs", "scip", "mosek", "ecos"
    if all(cone.is_linear for cone in program.K):
        return "clarabel", "highs", "ecos", "mosek"
    matrices = [cone for cone in program.K if cone.kind is Kind.PSD and cone.rows]
    order = max((cone.size for cone in matrices), default=0)
    height, width = program.A.shape
    dense_work = width**2 * (height + width)
    cvxopt = ("cvxopt",) if dense_work < 2e10 else ()
    if order < _SLOW_ORDER:
        return "clarabel", "ecos", "mosek", *cvxopt, "scs"
    if suits_subspaces(program):
        return *cvxopt, "mosek", "clarabel", "scs"
    if order >= _HOPELESS_ORDER:
        return "mosek", *cvxopt, "scs"
    # CVXOPT's dense products run about 15 times faster than Clarabel's sparse factorisation.
    if dense_work < 5 * sum(cone.count * cone.width**3 for cone in matrices):
        return "mosek", *cvxopt, "clarabel", "scs"
    return "mosek", "clarabel", *cvxopt, "scs"


def _loaded(names: Iterator[str]) -> Iterator[Backend]:
    for name in names:
        try:
            yield registry.load(name)
        except BackendError:  # `droc solvers` says why
            continue


def _takes(backend: Backend, program: ConicProgram) -> bool:
    kinds = backend.integer_cones if len(program.integer) else backend.cones
    return bool(kinds) and first_obstacle(program, kinds) is None


def _will_do(backend: Backend, program: ConicProgram) -> bool:
    return _takes(backend, program) and backend.why_unusable() is None


def _named(program: ConicProgram, name: str) -> Backend:
    backend = registry.load(name)
    if reason := backend.why_unusable():
        raise BackendError(f"{backend.name} cannot be used. {reason}")
    if not _takes(backend, program):
        raise _refusal(program, backend)
    return backend


def _refusal(program: ConicProgram, backend: Backend | None) -> BackendError:
    everyone = list(_loaded(iter(registry.names())))
    able = [other for other in everyone if _takes(other, program)]
    whole = len(program.integer) > 0
    if usable := [other.name for other in able if other.why_unusable() is None]:
        hint = "these solvers would do: " + ", ".join(usable)
    elif able:
        hint = " ".join(f"{other.name} would do. {other.why_unusable()}" for other in able)
    else:
        hint = "name no solver, and droc branches on the integers itself"
    if backend is not None and whole and not backend.integer_cones:
        return BackendError(f"{backend.name} cannot take integer decisions", hint=hint)
    asked = [backend] if backend else [other for other in everyone if not other.why_unusable()]
    kinds = [other.integer_cones if whole else other.cones for other in asked]
    at = max((first_obstacle(program, each) or 0 for each in kinds), default=0)
    span = program.origins[at] if program.origins else None
    message = f"{backend.name} cannot take" if backend else "no usable solver takes"
    message += " integer decisions together with " if whole else " "
    message += cone_name(program.K[at]) + (f", which line {span.line} needs" if span else "")
    return BackendError(message, span, hint)
