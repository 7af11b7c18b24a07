"""A compiled model."""

import os
import warnings
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

from droc.backends.options import SolveOptions
from droc.inputs import Inputs
from droc.ir.arrays import Array, Sparse
from droc.ir.cones import Cone
from droc.ir.errors import DrocError, EmptySetError
from droc.ir.program import ConicProgram
from droc.methods.choice import plan_for
from droc.passes.analysis.emptiness import first_empty
from droc.passes.pipeline import Lowered, Outline, answer_of, lower
from droc.reports.progress import stage
from droc.solution import Solution
from droc.solving import require_exact, run, warnings_of


class Program:
    """Minimise c'x + offset subject to b - A x in K. `compile` and `load` make one.

    Attributes
    ----------
    c, b : ndarray
    A : scipy.sparse.csc_array
    K : tuple of Cone
        Runs of `count` cones of one `kind` and `size`.
    integer : ndarray
        The columns that take whole values.
    sense, offset : int, float
        The model's objective is `sense * (c'x + offset)`.
    problem_class, guarantee : str
        The hardest cone, and whether the program is "exact" or "conservative".
    """

    def __init__(
        self,
        conic: ConicProgram,
        lowered: Lowered | None = None,
        exact: bool = False,
        inputs: Inputs | None = None,
    ) -> None:
        self.conic = conic
        self._lowered, self._exact, self._inputs = lowered, exact, inputs
        self.c: Array = conic.c
        self.A: Sparse = conic.A
        self.b: Array = conic.b
        self.K: tuple[Cone, ...] = conic.K
        self.offset: float = conic.offset
        self.sense: int = conic.sense
        self.integer: Array = conic.integer
        self.guarantee: str = conic.guarantee.value
        self.problem_class: str = conic.problem_class

    @property
    def warnings(self) -> list[str]:
        lowered = self._lowered
        found = warnings_of(lowered.outline()) if lowered else []
        return [*found, *self.conic.remarks]

    def solve(
        self,
        solver: str | None = None,
        *,
        time_limit: float | None = None,
        tolerance: float | None = None,
        verbose: bool = False,
        options: Mapping[str, object] | None = None,
    ) -> Solution:
        """Solve the program.

        Parameters
        ----------
        solver, time_limit, tolerance, verbose, options
            As for `droc.solve`.

        Returns
        -------
        Solution
        """
        settings = SolveOptions(solver, time_limit, tolerance, verbose, options or {})
        if self._lowered:
            return Solution.of(
                run(self._lowered.given, self._lowered, settings, self._exact, lower)
            )
        answer, x = answer_of(
            self.conic, Outline(self.problem_class, self.conic.guarantee, ()), settings
        )
        if x is None or answer.objective is None:
            return Solution(answer, [], self.warnings)
        decisions = [(d.name, d.part, x[d.index]) for d in self.conic.decisions]
        return Solution(answer, decisions, self.warnings)

    def with_data(self, data: Mapping[Any, object]) -> "Program":
        """The program for new values of some parameters. The others keep theirs.

        The model is not parsed again, and no file is read again unless `data` names it. The rules
        are chosen anew, since the class and the guarantee can depend on the data.

        Parameters
        ----------
        data : mapping
            As for `droc.compile`. Sizes may change.

        Returns
        -------
        Program
        """
        if self._inputs is None:
            raise DrocError("a loaded program has no parameters", hint="compile its model instead")
        return compiled(self._inputs.with_data(data), self._exact)

    def to_cvxpy(self) -> Any:
        """A `cvxpy.Problem` with the model's sense and value. An empty ambiguity set is an error.

        `problem.var_dict["x"]` is the decision `x`. A recourse decision `y` has its constant under
        "y", and its coefficients of `z` under "y.z".
        """
        if not find_spec("cvxpy"):
            raise DrocError("`to_cvxpy` needs CVXPY", hint="pip install 'droc[cvxpy]'")
        from droc.backends.formats.to_cvxpy import problem_of

        self._require_distributions()
        for remark in self.conic.remarks:
            warnings.warn(remark, stacklevel=2)
        return problem_of(self.conic)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the program to a file. An empty ambiguity set is an error.

        Parameters
        ----------
        path : str or path
            Ends in .cbf, .mps, .dat-s or .npz; the first three also with .gz.
        """
        from droc.backends.formats.export import export, format_of

        format_of(path)
        self._require_distributions()
        stage("writing")
        export(self.conic, path)

    def explain(self) -> str:
        """Each rewrite: its line, rule, theorem, condition, guarantee and the cones it adds."""
        from droc.reports.explanation import explain

        if self._lowered is None:
            raise DrocError(
                "a loaded program has no derivation", hint="compile its model to explain it"
            )
        return explain(self._lowered)

    def _require_distributions(self) -> None:
        stage("testing for an empty ambiguity set")
        if self._lowered and (block := first_empty(self._lowered.model)):
            raise EmptySetError(
                f"no distribution of {block.names} meets all the facts, so the program would be "
                "vacuous",
                block.span,
            )

    def __repr__(self) -> str:
        rows, columns = self.A.shape
        size = f"{columns} variables, {rows} rows, {self.A.nnz} nonzeros"
        return f"<Program {self.problem_class}, {self.guarantee}: {size}>"


def compiled(inputs: Inputs, exact: bool) -> Program:
    model = inputs.model()
    stage("compiling")
    plan = plan_for(model, SolveOptions(), prefer_program=True)
    if objection := plan.objection():
        raise objection
    assert isinstance(plan, Lowered)
    if exact:
        require_exact(plan.outline())
    return Program(plan.program, plan, exact, inputs)
