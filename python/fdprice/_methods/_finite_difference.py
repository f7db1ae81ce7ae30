"""The `Method` base class, and the options of the finite-difference method."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from fdprice import _core
from fdprice._inputs import _checks
from fdprice._inputs._record import Record
from fdprice._methods._linear_solver import SOLVERS, LinearSolver
from fdprice._methods._schemes import SCHEMES, check_theta, describe_scheme
from fdprice.protocol._problem import Request
from fdprice.transforms import Axis

TRANSFORMS = ("none", "numeraire", "decorrelate", "rotate", "shear")
EXERCISE_SOLVERS = ("brennan_schwartz", "psor", "projection")
MAX_NODES = 20_000_000
MAX_STEPS = 100_000_000


def _check_nodes(nodes: int | Sequence[int]) -> int | tuple[int, ...]:
    if not isinstance(nodes, Iterable) or isinstance(nodes, str):
        return _checks.check_integer("nodes", nodes, 5, MAX_NODES)
    counts = tuple(
        _checks.check_integer(f"nodes[{i}]", n, 5, MAX_NODES) for i, n in enumerate(nodes)
    )
    if not counts:
        raise ValueError("nodes must not be empty")
    return counts


def _check_optional_choice(name: str, value: object, choices: Sequence[str]) -> str | None:
    return None if value is None else _checks.check_choice(name, value, choices)


class Method(Record, ABC):
    """The base class of the numerical methods."""

    @property
    @abstractmethod
    def _has_fixed_grid(self) -> bool:
        """Whether the caller fixed the grid's size, so that `tol` does not apply."""

    def _select_transform(self, solution: bool) -> str | None:
        """The name of the coordinate transform, or None for an automatic choice."""
        return "none"

    @abstractmethod
    def _price_batch(
        self, request: Request, rows: int, flatten: _core._Flatten
    ) -> _core._ResultArrays: ...

    def _solve_with_slices(self, request: Request, flatten: _core._Flatten) -> _core._Solved:
        raise ValueError(f"solution needs finite differences, but method is {self!r}")


class FiniteDifference(Method):
    """Finite differences. An argument that is None is chosen automatically.

    With `nodes`, `steps` or `dt`, the solve is that single grid, unextrapolated, and its error is
    NaN. Otherwise grids are refined until they meet the tolerance.

    Args:
        nodes: A count, or one for each axis.
        steps: The number of time steps, divided among the intervals between dates.
        scheme: "tr_bdf2", "bdf2", "crank_nicolson", "implicit" or "theta"; "explicit",
            "predictor_corrector", "dufort_frankel" or "hopscotch"; or by alternating directions,
            "peaceman_rachford", "douglas", "craig_sneyd", "modified_craig_sneyd" or
            "hundsdorfer_verwer".
        dt: In place of `steps`, their length in years. The last before each date is shortened.
        theta: The implicit weight, a fraction, of "theta" or of an alternating-direction scheme.
        rannacher_steps: After a kink or a jump, this many steps are taken as two implicit half
            steps each. Explicit schemes, "tr_bdf2" and schemes that damp on graded steps take none.
        graded: Whether steps start short after a kink or a jump, or are equal.
        exercise: "brennan_schwartz", "psor" or "projection".
        solver: A `LinearSolver`, or the name of one.
        jumps: Whether the integral over jumps is "extrapolated" from earlier steps, or "lagged".
        payoff: Kinks and jumps are "smoothed" over two cells, "averaged" over one, or "sampled".
        interpolation: "cubic" or "linear", at dividends and fixings.
        differences: Whether a price is differenced in its "level" or its "log".
        discounting: The rate stays in the "equation", or acts as a "continuous" or a "simple"
            discount factor at each step.
        upwind: Whether to add diffusion where drift would make a kink oscillate.
        allow_unstable: Uses the requested steps even beyond an explicit scheme's stability limit.
        axes: An `Axis` for each factor and state, in order.
        transform: A change of coordinates. "numeraire" drops the dimension of an average or an
            extreme, "decorrelate" makes lognormal assets independent, and "rotate" also turns the
            first axis across the payoff's kink. "shear" removes the spot's correlation with
            Heston's variance. None uses one that reduces the work, unless `nodes` or `axes` are
            given.
        max_work: The maximum node-steps of one grid. Refinement stops before exceeding it.
    """

    nodes: int | tuple[int, ...] | None
    steps: int | None
    scheme: str | None
    dt: float | None
    theta: float | None
    rannacher_steps: int
    graded: bool | None
    exercise: str | None
    solver: str | LinearSolver | None
    jumps: str
    payoff: str
    interpolation: str
    differences: str
    discounting: str
    upwind: bool
    allow_unstable: bool
    axes: tuple[Axis, ...]
    transform: str | None
    max_work: float

    def __init__(
        self,
        nodes: int | Sequence[int] | None = None,
        steps: int | None = None,
        scheme: str | None = None,
        *,
        dt: float | None = None,
        theta: float | None = None,
        rannacher_steps: int = 2,
        graded: bool | None = None,
        exercise: str | None = None,
        solver: str | LinearSolver | None = None,
        jumps: str = "extrapolated",
        payoff: str = "smoothed",
        interpolation: str = "cubic",
        differences: str = "level",
        discounting: str = "equation",
        upwind: bool = True,
        allow_unstable: bool = False,
        axes: Axis | Iterable[Axis] = (),
        transform: str | None = None,
        max_work: float = 1e9,
    ) -> None:
        if steps is not None and dt is not None:
            raise ValueError(f"dt takes the place of steps, but dt is {dt} and steps is {steps}")
        if not isinstance(solver, LinearSolver):
            solver = _check_optional_choice("solver", solver, SOLVERS)
        self._set_fields(
            nodes=None if nodes is None else _check_nodes(nodes),
            steps=None if steps is None else _checks.check_integer("steps", steps, 1, MAX_STEPS),
            scheme=_check_optional_choice("scheme", scheme, SCHEMES),
            dt=None if dt is None else _checks.check_scalar("dt", dt, _checks.check_positive),
            theta=check_theta(theta, scheme),
            rannacher_steps=_checks.check_integer("rannacher_steps", rannacher_steps, 0, MAX_STEPS),
            graded=None if graded is None else _checks.check_bool("graded", graded),
            exercise=_check_optional_choice("exercise", exercise, EXERCISE_SOLVERS),
            solver=solver,
            jumps=_checks.check_choice("jumps", jumps, ("extrapolated", "lagged")),
            payoff=_checks.check_choice("payoff", payoff, ("smoothed", "averaged", "sampled")),
            interpolation=_checks.check_choice("interpolation", interpolation, ("cubic", "linear")),
            differences=_checks.check_choice("differences", differences, ("level", "log")),
            discounting=_checks.check_choice(
                "discounting", discounting, ("equation", "continuous", "simple")
            ),
            upwind=_checks.check_bool("upwind", upwind),
            allow_unstable=_checks.check_bool("allow_unstable", allow_unstable),
            axes=(axes,)
            if isinstance(axes, Axis)
            else _checks.check_instances("axes", axes, Axis, "an Axis"),
            transform=_check_optional_choice("transform", transform, TRANSFORMS),
            max_work=_checks.check_scalar("max_work", max_work, _checks.check_positive),
        )

    @property
    def _has_fixed_grid(self) -> bool:
        return self.nodes is not None or self.steps is not None or self.dt is not None

    @property
    def _is_parabolic(self) -> bool:
        """Whether the time step must be proportional to the square of the cell size."""
        return self.scheme is not None and describe_scheme(self.scheme, self.theta).parabolic

    def _price_batch(
        self, request: Request, rows: int, flatten: _core._Flatten
    ) -> _core._ResultArrays:
        trade = _core.Trade.compile_batch(request, rows, flatten)
        return _core.price_trades([trade], request.threads)[0]

    def _solve_with_slices(self, request: Request, flatten: _core._Flatten) -> _core._Solved:
        return _core.solve(request, flatten)

    def _select_transform(self, solution: bool) -> str | None:
        if solution and self.transform not in (None, "none"):
            raise ValueError(
                f"solution is over the model's own factors, but transform is {self.transform!r}"
            )
        uses_model_axes = solution or self.axes or self.nodes is not None
        return self.transform or ("none" if uses_model_axes else None)
