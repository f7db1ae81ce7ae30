"""The option to exchange one asset for another."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._frames import require_equal_indexes
from fdprice.analytic._arguments import broadcast_arguments, unwrap_scalar
from fdprice.analytic._normal import compute_black_price


def _check_pair(
    name: str, values: object, check: Callable[[str, Any], Number]
) -> dict[str, Number]:
    items = _checks.check_instances(name, values, object, "a number or an array")
    _checks.check_length(name, items, "assets", 2)
    return {f"{name}[{i}]": check(f"{name}[{i}]", item) for i, item in enumerate(items)}


@require_equal_indexes
def exchange(
    expiry: ArrayLike,
    spots: Iterable[ArrayLike],
    vols: Iterable[ArrayLike],
    correlation: ArrayLike,
    dividend_yields: Iterable[ArrayLike] = (0, 0),
) -> Number:
    """Margrabe's formula: the right to give the second asset for the first, at expiry.

    The value does not depend on the interest rate.

    Args:
        expiry: In years.
        spots: Today's two prices, in one currency.
        vols: The two volatilities, as fractions a year.
        correlation: The correlation of the two assets' returns.
        dividend_yields: The two yields, as continuously compounded fractions a year.
    """
    time, rho, spot1, spot2, vol1, vol2, yield1, yield2 = broadcast_arguments(
        expiry=_checks.check_nonnegative("expiry", expiry),
        correlation=_checks.check_range("correlation", correlation, -1, 1),
        **_check_pair("spots", spots, _checks.check_positive),
        **_check_pair("vols", vols, _checks.check_volatility),
        **_check_pair("dividend_yields", dividend_yields, _checks.check_rate),
    )
    std_dev = np.sqrt(((vol1 - vol2) ** 2 + 2 * (1 - rho) * vol1 * vol2) * time)
    first, second = spot1 * np.exp(-yield1 * time), spot2 * np.exp(-yield2 * time)
    return unwrap_scalar(compute_black_price(1.0, first, second, std_dev))
