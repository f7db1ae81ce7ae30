"""An option whose strike is set on a later date."""

from numpy.typing import ArrayLike

from fdprice._inputs import _checks
from fdprice._inputs._checks import Kind, Number, TimeLike
from fdprice._inputs._record import Record
from fdprice.contracts._exercise import add_option
from fdprice.protocol import SAME_DATE, Contract, Market, Terms, Value

# A larger `moneyness` is more likely a percentage or a strike.
_MAX_LIKELY_MONEYNESS = 10.0


class ForwardStart(Record, Contract):
    """A European call or put that is struck at `moneyness` times the spot at `start`.

    Args:
        kind: "call" or "put".
        moneyness: The strike over the spot at `start`, a pure number: 1 is at the money.
        start: When the strike is set, in years from today, or a date. It may be in the past.
        expiry: In years from today, or a date.
        fixing: The spot at a past `start`, in its currency. If `start` is today, None is the
            model's spot.
    """

    kind: Kind
    moneyness: Number
    start: float
    expiry: Number
    fixing: Number | None

    def __init__(
        self,
        kind: ArrayLike,
        moneyness: ArrayLike,
        start: TimeLike,
        expiry: TimeLike,
        *,
        fixing: ArrayLike | None = None,
    ) -> None:
        self._set_fields(
            kind=_checks.check_kind(kind),
            moneyness=_checks.warn_if_percentage(
                "moneyness", _checks.check_positive("moneyness", moneyness), _MAX_LIKELY_MONEYNESS
            ),
            start=_checks.check_scalar("start", start, _checks.check_time),
            expiry=_checks.check_future_time("expiry", expiry),
            fixing=None if fixing is None else _checks.check_positive("fixing", fixing),
        )
        _checks.check_condition(
            "start", self.start, self.start <= self.expiry, "no later than the expiry"
        )
        if fixing is None and self.start < -SAME_DATE:
            raise ValueError(f"fixing must be given, since start is in the past, at {self.start}")
        if fixing is not None and self.start > SAME_DATE:
            raise ValueError(f"fixing must be None, since start is in the future, at {self.start}")

    def _fix_initial_levels(self, market: Market) -> Contract:
        if self.fixing is not None or self.start > SAME_DATE:
            return self
        return self.replace(fixing=market._evaluate_today(market.spot, self.expiry))

    def terms(self, market: Market) -> Terms:
        terms, spot = Terms(market, self.expiry), market.spot
        level = market.today(spot) if self.fixing is None else self.fixing
        is_unset = bool(self.start > SAME_DATE)
        state = terms.state(level, positive=True, copies_spot=True) if is_unset else None
        fixing: Value = level if state is None else state
        gain = (spot - fixing * self.moneyness) * _checks.to_payoff_sign(self.kind)
        add_option(terms, gain, "european")
        if state is not None:
            state.move(float(self.start), spot)
        terms.focus(level * self.moneyness)
        return terms
