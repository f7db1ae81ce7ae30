"""The forward price of an asset with curves and dividends."""

import numpy as np

from fdprice._inputs._checks import Floats
from fdprice._inputs._dates import SAME_DATE
from fdprice.models._curves import Rate, ZeroCurve
from fdprice.models._dividends import CashDividend
from fdprice.models._equity import EquityModel


class _Discounting:
    """`compute_discount_factor` for one rate, without its checks and setup on each call."""

    def __init__(self, rate: Rate) -> None:
        self._rate = rate
        if isinstance(rate, ZeroCurve):
            self._ends, self._intercepts, self._forwards = map(np.array, rate._compute_segments())

    def __call__(self, times: Floats) -> Floats:
        if not isinstance(self._rate, ZeroCurve):
            return np.asarray(np.exp(-self._rate * times))
        piece = np.searchsorted(self._ends[:-1], times)
        return np.asarray(np.exp(-self._intercepts[piece] - self._forwards[piece] * times))


class Carry:
    """Decomposes the spot as growth(t) (x - paid(t)), where x is a martingale that starts at 1, and
    paid(t) is the cumulative cash dividend in units of x. With escrowed dividends this gives the
    forward price only: see `decompose_spot`.

    The model's rate must be deterministic, and its dividends scalars.
    """

    def __init__(self, model: EquityModel) -> None:
        self._spot, self._is_escrowed = model.spot, model.escrowed
        self.compute_discount = _Discounting(model._get_deterministic_rate())
        self._compute_yield_discount = _Discounting(model.dividend_yield)
        dividends = sorted((d for d in model.dividends if d.time > SAME_DATE), key=lambda d: d.time)
        self.dates = np.array([d.time for d in dividends])
        fractions = [0.0 if isinstance(d, CashDividend) else d.fraction for d in dividends]
        self._retained = np.cumprod(1 - np.array([0.0, *fractions]))
        self._paid = np.zeros(1 + len(dividends))
        if amounts := [d.amount if isinstance(d, CashDividend) else 0.0 for d in dividends]:
            growth = (
                self._spot / self.compute_discount(self.dates)
                if model.escrowed
                else self._retained[1:] * self._compute_dividend_free_forward(self.dates)
            )
            self._paid[1:] = np.cumsum(np.array(amounts) / growth)

    def _compute_dividend_free_forward(self, times: Floats) -> Floats:
        return np.asarray(
            self._spot * self._compute_yield_discount(times) / self.compute_discount(times)
        )

    def compute_growth(self, times: Floats) -> Floats:
        """Return the forward prices at `times`, ignoring cash dividends."""
        return np.asarray(
            self._compute_dividend_free_forward(times)
            * self._retained[np.searchsorted(self.dates, times + SAME_DATE)]
        )

    def compute_paid_dividends(self, times: Floats) -> Floats:
        return self._paid[np.searchsorted(self.dates, times + SAME_DATE)]

    def decompose_spot(self, times: Floats, expiries: Floats) -> tuple[Floats, Floats, Floats]:
        """Return (growth, paid, escrow), such that the spot at `times` is growth (x - paid) +
        escrow for options that expire at `expiries`."""
        growth, paid = self.compute_growth(times), self.compute_paid_dividends(times)
        zeros = np.zeros_like(paid)
        if not self._is_escrowed:
            return growth, paid, zeros
        total = self.compute_paid_dividends(expiries)
        return (
            growth * (1 - total),
            zeros,
            self._spot * (total - paid) / self.compute_discount(times),
        )
