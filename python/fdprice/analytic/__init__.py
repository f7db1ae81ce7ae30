"""Closed forms, to check the solver against. `price` never uses them, and `calibrate` may.

Each takes the contract's arguments and then the model's, as numbers or arrays that broadcast.
"""

from fdprice.analytic._asians import curran
from fdprice.analytic._barriers import barrier, no_touch, one_touch
from fdprice.analytic._black_scholes import Greeks, black_scholes, black_scholes_greeks, digital
from fdprice.analytic._characteristic import (
    bates_characteristic,
    heston_characteristic,
    kou_characteristic,
    merton_characteristic,
    variance_gamma_characteristic,
)
from fdprice.analytic._exchange import exchange
from fdprice.analytic._fourier import fourier, heston
from fdprice.analytic._lookbacks import lookback
from fdprice.analytic._merton import merton
from fdprice.analytic._short_rates import (
    cir_bond,
    cir_bond_option,
    hull_white_bond,
    hull_white_bond_option,
    vasicek_bond,
    vasicek_bond_option,
)

__all__ = [
    "Greeks",
    "barrier",
    "bates_characteristic",
    "black_scholes",
    "black_scholes_greeks",
    "cir_bond",
    "cir_bond_option",
    "curran",
    "digital",
    "exchange",
    "fourier",
    "heston",
    "heston_characteristic",
    "hull_white_bond",
    "hull_white_bond_option",
    "kou_characteristic",
    "lookback",
    "merton",
    "merton_characteristic",
    "no_touch",
    "one_touch",
    "variance_gamma_characteristic",
    "vasicek_bond",
    "vasicek_bond_option",
]
