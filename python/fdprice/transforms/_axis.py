"""User-specified grid settings for one axis."""

from collections.abc import Callable, Iterable

from fdprice._inputs import _checks
from fdprice._inputs._record import Record
from fdprice.protocol._formula import TIME, Value, call


class Concentration(Record):
    """Gathers nodes about a level, by a sinh map.

    Args:
        level: Where they are densest, in the units of the axis's factor.
        width: How far from it they stay dense, in the same units.
    """

    level: float
    width: float

    def __init__(self, level: float, width: float) -> None:
        self._set_fields(
            level=_checks.check_scalar("level", level),
            width=_checks.check_scalar("width", width, _checks.check_positive),
        )


class Pin(Record):
    """Puts a level on a node, or midway between two.

    Args:
        level: In the units of the axis's factor.
        midway: Whether it lies midway between two nodes.
    """

    level: float
    midway: bool

    def __init__(self, level: float, *, midway: bool = False) -> None:
        self._set_fields(
            level=_checks.check_scalar("level", level), midway=_checks.check_bool("midway", midway)
        )


class _BoundaryCondition(Record):
    value: float | Callable[[float], float]

    def __init__(self, value: float | Callable[[float], float] = 0.0) -> None:
        self._set_fields(value=value if callable(value) else _checks.check_scalar("value", value))

    def _build_formula(self, name: str) -> Value:
        return call(self.value, TIME, name=name) if callable(self.value) else self.value


class Dirichlet(_BoundaryCondition):
    """The contract's value at an end of the axis.

    Args:
        value: In the price's currency: a number, or a function of the years from today.
    """


class Neumann(_BoundaryCondition):
    """The slope of the contract's value at an end of the axis.

    Args:
        value: In the price's currency for each unit of the factor: a number, or a function of the
            years from today.
    """


type Boundary = str | Dirichlet | Neumann


def _check_boundary(name: str, boundary: Boundary) -> Boundary:
    if isinstance(boundary, Dirichlet | Neumann):
        return boundary
    return _checks.check_choice(name, boundary, ("linear", "equation"))


class Axis(Record):
    """The grid along one axis. Whatever is left as None is chosen for the problem.

    Args:
        coordinate: "linear", "log" or "sqrt": what the nodes are uniform in, away from any
            concentration.
        lower: The first node, in the units of the axis's factor.
        upper: The last node, in the same units.
        concentrations: A list of `Concentration`. With an empty one the nodes are uniform.
        pins: A list of `Pin`.
        lower_boundary: What holds at the first node: "linear" (no curvature), "equation" (the
            pricing equation itself, one-sided), `Dirichlet(value)` or `Neumann(value)`.
        upper_boundary: The same at the last node.
    """

    coordinate: str | None
    lower: float | None
    upper: float | None
    concentrations: tuple[Concentration, ...] | None
    pins: tuple[Pin, ...] | None
    lower_boundary: Boundary
    upper_boundary: Boundary

    def __init__(
        self,
        coordinate: str | None = None,
        *,
        lower: float | None = None,
        upper: float | None = None,
        concentrations: Iterable[Concentration] | None = None,
        pins: Iterable[Pin] | None = None,
        lower_boundary: Boundary = "linear",
        upper_boundary: Boundary = "linear",
    ) -> None:
        if coordinate is not None:
            coordinate = _checks.check_choice("coordinate", coordinate, ("linear", "log", "sqrt"))
        if concentrations is not None:
            concentrations = _checks.check_instances(
                "concentrations", concentrations, Concentration, "a Concentration"
            )
        self._set_fields(
            coordinate=coordinate,
            lower=None if lower is None else _checks.check_scalar("lower", lower),
            upper=None if upper is None else _checks.check_scalar("upper", upper),
            concentrations=concentrations,
            pins=None if pins is None else _checks.check_instances("pins", pins, Pin, "a Pin"),
            lower_boundary=_check_boundary("lower_boundary", lower_boundary),
            upper_boundary=_check_boundary("upper_boundary", upper_boundary),
        )
        if self.lower is not None and self.upper is not None:
            _checks.check_condition(
                "lower", self.lower, self.lower < self.upper, f"below upper, {upper}"
            )

    def _boundary(self, end: int) -> tuple[str, Value]:
        """The kind and the value of the lower (0) or the upper (1) boundary, for the core."""
        name = ("lower_boundary", "upper_boundary")[end]
        boundary: Boundary = getattr(self, name)
        if isinstance(boundary, str):
            return boundary, 0.0
        return "dirichlet" if isinstance(
            boundary, Dirichlet
        ) else "neumann", boundary._build_formula(name)
