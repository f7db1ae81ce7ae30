"""The base of single-asset models: drift, dividends and their Greeks."""

from collections.abc import Iterable, Sequence

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice._inputs._record import Record
from fdprice.models._curves import (
    Rate,
    ZeroCurve,
    build_forward_rate,
    build_rate_integral,
    check_rate_or_curve,
    compute_discount_factor,
)
from fdprice.models._dividends import CashDividend, Dividend, check_dividends
from fdprice.models._short_rate import (
    Rates,
    RatesLike,
    ShortRateModel,
    build_rate_process,
    bump_nested_fit_time,
    bump_rates,
    check_rate_or_model,
)
from fdprice.protocol import (
    EXPIRY,
    MAX_FACTORS,
    SAME_DATE,
    Bump,
    Dynamics,
    Factor,
    Formula,
    Model,
    Value,
    as_formula,
    exp,
    level,
    steps,
    total,
)

_ROUNDING = 1e-12


class EquityModel(Record, Model):
    """A subclass gives the spot's volatility, and any further factors, to `_build_dynamics`.

    If `rate` is a short-rate model, its factors come last. `rate_correlation` is that of the short
    rate with the spot; with the other factors it has none.
    """

    spot: Number
    rate: Rates
    rate_correlation: Number
    dividend_yield: Rate
    dividends: tuple[Dividend, ...]
    escrowed = False

    def _set_equity_fields(
        self,
        spot: ArrayLike,
        rate: RatesLike,
        dividend_yield: ArrayLike | ZeroCurve,
        dividends: Iterable[Dividend],
        rate_correlation: ArrayLike = 0,
        **others: object,
    ) -> None:
        self._set_fields(
            spot=_checks.check_positive("spot", spot),
            rate=check_rate_or_model("rate", rate),
            rate_correlation=_checks.check_range("rate_correlation", rate_correlation, -1, 1),
            dividend_yield=check_rate_or_curve("dividend_yield", dividend_yield),
            dividends=check_dividends(dividends),
            **others,
        )
        is_uncorrelated = self.rate_correlation == 0
        if is_uncorrelated is not True and not isinstance(self.rate, ShortRateModel):
            rule = "zero unless rate is a short-rate model, such as Vasicek"
            _checks.check_condition(
                "rate_correlation", self.rate_correlation, is_uncorrelated, rule
            )
        if self.escrowed:
            known = self._get_deterministic_rate()
            held = sum(
                d.amount * (d.time > 0) * compute_discount_factor(known, d.time)
                for d in self._list_escrowed_dividends()
            )
            _checks.check_condition(
                "spot", self.spot, self.spot > held, "above the escrowed dividends' value"
            )

    def _get_deterministic_rate(self) -> Rate:
        if isinstance(self.rate, ShortRateModel):
            raise ValueError(
                f"escrowed needs a rate that is a number or a ZeroCurve, but rate is {self.rate}"
            )
        return self.rate

    def _list_escrowed_dividends(self) -> list[CashDividend]:
        """The escrowed dividends, which are subtracted from the spot and cause no jump."""
        return [d for d in self.dividends if self.escrowed and isinstance(d, CashDividend)]

    def _build_escrow(self) -> Value:
        """The value at each time of the held dividends still to come by expiry (Chance, 2008)."""
        amounts = []
        for dividend in self._list_escrowed_dividends():
            time = _checks.check_scalar("an escrowed dividend's time", dividend.time)
            if time > SAME_DATE:
                unpaid = steps((time, time + 1e9), (1.0, 0.0), switch_on_date=True)
                in_time = time - SAME_DATE < EXPIRY
                amounts.append(
                    unpaid
                    * in_time
                    * (
                        dividend.amount
                        * compute_discount_factor(self._get_deterministic_rate(), time)
                    )
                )
        return (
            exp(build_rate_integral(self._get_deterministic_rate())) * total(amounts)
            if amounts
            else 0.0
        )

    def _build_spot(self) -> Formula:
        return level(0) + self._build_escrow()

    def _build_dynamics(
        self,
        volatility: Value,
        others: Sequence[Factor] = (),
        correlations: Sequence[Value] = (),
        *,
        absorbed: bool = False,
    ) -> Dynamics:
        """With `absorbed` the spot can reach zero, and `volatility` is of dS, not of dS / S."""
        rates = build_rate_process(self.rate, 1 + len(others))
        escrow = self._build_escrow()
        drift = rates.short_rate - build_forward_rate(self.dividend_yield)
        observables = {"spot": level(0) + escrow}
        if rates.factors:
            observables["short_rate"] = as_formula(rates.short_rate)
            with_rates = rates.compute_correlations(self.rate_correlation)
            if others:
                self._check_third_factor(correlations[0] if correlations else 0.0)
                correlations = [*(correlations or [0.0]), *with_rates, 0.0]
            else:
                correlations = [*with_rates, *rates.correlations]
        spot = Factor(self.spot - escrow, drift, volatility, "price")
        if absorbed:
            spot = spot._replace(drift=level(0) * drift, domain="nonnegative")
        dynamics = Dynamics(
            [spot, *others, *rates.factors],
            rates.short_rate,
            correlations=correlations,
            observables=observables,
            basis=rates.basis,
        )
        for dividend in self.dividends:
            if not (self.escrowed and isinstance(dividend, CashDividend)):
                dynamics.move(dividend.time, 0, dividend._build_ex_dividend_spot(level(0)))
        return dynamics

    def _check_third_factor(self, correlation: Value) -> None:
        """The second factor has this correlation with the spot, and none with the rate."""
        if len(build_rate_process(self.rate, 0).factors) > 1:
            raise ValueError(
                f"rate must have one factor, as a model has at most {MAX_FACTORS}, "
                f"but is {self.rate}"
            )
        if not isinstance(correlation, Formula):
            possible = correlation**2 + self.rate_correlation**2 <= 1 + _ROUNDING
            rule = "such that its square and that of rho sum to 1 at most"
            _checks.check_condition("rate_correlation", self.rate_correlation, possible, rule)

    def bump(self, greek: str) -> Bump | None:
        field = {"rho": "rate", "dividend_rho": "dividend_yield"}.get(greek)
        return None if field is None else bump_rates(self, field)

    def bump_fit_time(self) -> Bump | None:
        return bump_nested_fit_time(self, "rate")
