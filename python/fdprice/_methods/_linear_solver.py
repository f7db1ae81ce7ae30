"""The choice of solver for the equations of an implicit step."""

from fdprice._inputs import _checks
from fdprice._inputs._record import Record

_KRYLOV = ("bicgstab", "gmres", "qmr", "cg")
SOLVERS = ("lu", *_KRYLOV, "sor", "ssor", "gauss_seidel", "jacobi")
_PRECONDITIONERS = ("ilu", "ssor", "diagonal", "none")
_MAX_ITERATIONS = 1_000_000_000


class LinearSolver(Record):
    """A linear solver with its settings. For the default settings, pass just its name.

    A solver that does not converge raises RuntimeError.

    Args:
        name: "lu"; a Krylov solver, "bicgstab", "gmres", "qmr" or "cg"; or a relaxation, "sor",
            "ssor", "gauss_seidel" or "jacobi". None is tridiagonal elimination for one factor and
            "bicgstab" for several.
        preconditioner: For a Krylov solver: "ilu" (the default), "ssor", "diagonal" or "none".
        relaxation: The weight of SOR, SSOR and PSOR, a pure number between 0 and 2. None finds one
            for SOR and PSOR, and is 1 for SSOR.
        tol: A fraction: it stops once |Ax - b| <= tol (|A| |x| + |b|). None follows the price's
            tolerance.
        max_iterations: The iteration limit of one solve.
    """

    name: str | None
    preconditioner: str | None
    relaxation: float | None
    tol: float | None
    max_iterations: int

    def __init__(
        self,
        name: str | None = None,
        *,
        preconditioner: str | None = None,
        relaxation: float | None = None,
        tol: float | None = None,
        max_iterations: int = 10_000,
    ) -> None:
        if name is not None:
            name = _checks.check_choice("name", name, SOLVERS)
        if preconditioner is not None:
            preconditioner = _checks.check_choice(
                "preconditioner", preconditioner, _PRECONDITIONERS
            )
            if name not in _KRYLOV:
                raise ValueError(f"preconditioner needs one of {_KRYLOV}, but name is {name!r}")
        if relaxation is not None:
            relaxation = _checks.check_scalar("relaxation", relaxation)
            _checks.check_condition("relaxation", relaxation, 0 < relaxation < 2, "between 0 and 2")
            if name in ("gauss_seidel", "jacobi"):
                raise ValueError(f"relaxation is always 1 for {name!r}: use 'sor'")
        if tol is not None:
            tol = _checks.check_scalar("tol", _checks.check_range("tol", tol, 1e-15, 0.1))
        self._set_fields(
            name=name,
            preconditioner=preconditioner,
            relaxation=relaxation,
            tol=tol,
            max_iterations=_checks.check_integer(
                "max_iterations", max_iterations, 1, _MAX_ITERATIONS
            ),
        )
