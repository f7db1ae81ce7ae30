"""Contracts on a foreign asset that pay in the domestic currency."""

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Number
from fdprice.contracts._wrapper import OptionWrapper
from fdprice.protocol import Contract, Market, Terms, Value
from fdprice.protocol._tracing import evaluate_constant
from fdprice.transforms._quoting import reduce_to_one_factor

# The powers of the foreign spot and of the exchange rate: in what the option sees as its spot, and
# in what its payoff is multiplied by (Tavella and Randall, 2000, 2.87-2.90).
_STYLES = {
    "foreign_strike": ((1, 0), (0, 1)),
    "domestic_strike": ((1, 1), (0, 0)),
    "quanto": ((1, 0), (0, 0)),
    "equity_linked": ((0, 1), (1, 0)),
}


class Translated(OptionWrapper):
    """A contract on one spot, applied to a `ForeignAsset` with spot S and exchange rate X.

    If `option` pays F(spot), then by `style` this pays, in domestic units:

    - "foreign_strike": X F(S)
    - "domestic_strike": F(X S)
    - "quanto": F(S) times `fixed_fx`
    - "equity_linked": S F(X)

    Args:
        option: The contract that is paid, such as a `Vanilla`.
        style: One of the four above.
        fixed_fx: A quanto's conversion rate, in domestic units for one foreign unit. None means
            today's X. Every Greek holds it fixed.
    """

    style: str
    fixed_fx: Number | None

    def __init__(self, option: Contract, style: str, *, fixed_fx: ArrayLike | None = None) -> None:
        self._set_fields(
            option=_checks.check_instance(
                "option", option, Contract, "a contract, such as Vanilla"
            ),
            style=_checks.check_choice("style", style, _STYLES),
            fixed_fx=None if fixed_fx is None else _checks.check_positive("fixed_fx", fixed_fx),
        )
        if fixed_fx is not None and style != "quanto":
            raise ValueError(
                f"fixed_fx must be None unless style is 'quanto', but style is {style!r}"
            )

    def terms(self, market: Market) -> Terms:
        return self.option.terms(self._reduce_market(market))

    def _get_conversion_rate(self, market: Market) -> Value:
        if self.style != "quanto":
            return 1.0
        return market.today(market.observe("fx")) if self.fixed_fx is None else self.fixed_fx

    def _reduce_market(self, market: Market) -> Market:
        return reduce_to_one_factor(market, *_STYLES[self.style], self._get_conversion_rate(market))

    def _fix_initial_levels(self, market: Market) -> Contract:
        option = self.option._fix_initial_levels(self._reduce_market(market))
        rate = (
            evaluate_constant(self._get_conversion_rate(market)) if self.style == "quanto" else None
        )
        return self.replace(option=option, fixed_fx=rate)
