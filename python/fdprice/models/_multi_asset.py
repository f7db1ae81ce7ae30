"""Two or three correlated assets."""

from collections.abc import Callable, Iterable
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._record import Record
from fdprice._inputs._shapes import collect_array_shapes
from fdprice.models._curves import (
    Rate,
    ZeroCurve,
    build_forward_rate,
    check_rate_or_curve,
    shift_rate,
)
from fdprice.models._dividends import Dividend, check_dividends
from fdprice.models._short_rate import RATE_BUMP, bump_field, bump_rates
from fdprice.models._volatility import Vol, VolLike, build_instantaneous_vol, bump_vols, check_vol
from fdprice.protocol import MAX_FACTORS, Bump, Dynamics, Factor, Model, level

_ROUNDING = 1e-12
type Correlation = Number | tuple[tuple[float, ...], ...]


def check_per_asset[T](
    name: str, values: object, check: Callable[[str, Any], T], count: int | None = None
) -> tuple[T, ...]:
    """A list with an entry for each asset. An entry may itself be an array, for a batch."""
    if isinstance(values, np.ndarray) and not values.ndim:
        values = values.item()
    entries = _checks.check_instances(name, values, object, "for one asset")
    if count is not None:
        _checks.check_length(name, entries, "spots", count)
    return tuple(check(f"{name}[{i}]", entry) for i, entry in enumerate(entries))


def _check_correlation(correlation: ArrayLike, count: int) -> Correlation:
    given = _checks.check_range("correlation", correlation, -1 - _ROUNDING, 1 + _ROUNDING)
    if count == 2 and np.ndim(given) < 2:
        return given
    matrix = np.asarray(given)
    if matrix.shape != (count, count):
        raise ValueError(
            f"correlation must be a {count} by {count} matrix, but has shape {matrix.shape}"
        )
    _checks.check_condition(
        "correlation", matrix, np.abs(matrix - matrix.T) <= _ROUNDING, "symmetric"
    )
    off_diagonal = ~np.eye(count, dtype=bool)
    _checks.check_condition("correlation", matrix, off_diagonal | (matrix >= 1 - _ROUNDING), "1")
    min_eigenvalue = np.linalg.eigvalsh(matrix)[0]
    if min_eigenvalue < -_ROUNDING:
        raise ValueError(
            "correlation must be positive semi-definite, "
            f"but has the eigenvalue {min_eigenvalue:.3g}"
        )
    return tuple(map(tuple, matrix.tolist()))


class MultiAsset(Record, Model):
    """Two or three assets, each as in `BlackScholes`, with correlated returns.

    Vega and dividend rho shift all the assets together.

    Args:
        spots: Today's price of each asset, in one currency.
        rate: The interest rate, a continuously compounded fraction a year: a number or a
            `ZeroCurve`.
        vols: For each asset, a fraction a year, in any form that `BlackScholes` takes.
        correlation: The matrix of correlations, or one number for two assets.
        dividend_yields: For each asset, a continuously compounded fraction a year. None is zero.
        dividends: For each asset, a list of its dividends.
    """

    spots: tuple[Number, ...]
    rate: Rate
    vols: tuple[Vol, ...]
    correlation: Correlation
    dividend_yields: tuple[Rate, ...] | None
    dividends: tuple[tuple[Dividend, ...], ...] | None

    def __init__(
        self,
        spots: Iterable[ArrayLike],
        rate: ArrayLike | ZeroCurve,
        vols: Iterable[VolLike],
        correlation: ArrayLike,
        dividend_yields: Iterable[ArrayLike | ZeroCurve] | None = None,
        *,
        dividends: Iterable[Iterable[Dividend]] | None = None,
    ) -> None:
        levels = check_per_asset("spots", spots, _checks.check_positive)
        count = len(levels)
        if not 2 <= count <= MAX_FACTORS:
            raise ValueError(
                f"spots must number 2 or 3, the most factors a grid has, but are {count}"
            )
        self._set_fields(
            spots=levels,
            rate=check_rate_or_curve("rate", rate),
            vols=check_per_asset("vols", vols, check_vol, count),
            correlation=_check_correlation(correlation, count),
            dividend_yields=None
            if dividend_yields is None
            else check_per_asset("dividend_yields", dividend_yields, check_rate_or_curve, count),
            dividends=None
            if dividends is None
            else check_per_asset(
                "dividends", dividends, lambda _, each: check_dividends(each), count
            ),
        )
        if shapes := collect_array_shapes("", self):
            _checks.broadcast_shapes(shapes)

    def _get_dividend_yields(self) -> tuple[Rate, ...]:
        return self.dividend_yields or (0.0,) * len(self.spots)

    def dynamics(self) -> Dynamics:
        rate = build_forward_rate(self.rate)
        assets = list(
            enumerate(zip(self.spots, self.vols, self._get_dividend_yields(), strict=True))
        )
        matrix = self.correlation
        dynamics = Dynamics(
            [
                Factor(
                    spot,
                    rate - build_forward_rate(paid),
                    build_instantaneous_vol(vol, level(i)),
                    "price",
                )
                for i, (spot, vol, paid) in assets
            ],
            rate,
            correlations=[matrix[i][j] for i, j in combinations(range(len(assets)), 2)]
            if isinstance(matrix, tuple)
            else [matrix],
            observables={f"spot_{i}": level(i) for i, _ in assets},
        )
        for i, dividends in enumerate(self.dividends or ()):
            for dividend in dividends:
                dynamics.move(dividend.time, i, dividend._build_ex_dividend_spot(level(i)))
        return dynamics

    def bump(self, greek: str) -> Bump | None:
        if greek == "vega":
            return bump_field(self, "vols", *bump_vols(self.vols))
        if greek == "dividend_rho":
            up, down = (
                tuple(shift_rate(paid, shift) for paid in self._get_dividend_yields())
                for shift in (RATE_BUMP, -RATE_BUMP)
            )
            return bump_field(self, "dividend_yields", up, down, 2 * RATE_BUMP)
        return bump_rates(self, "rate") if greek == "rho" else None
