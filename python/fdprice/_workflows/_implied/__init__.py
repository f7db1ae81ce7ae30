"""Implied volatility, by inverting the solver that prices."""

from fdprice._workflows._implied._implied_vol import ImpliedVolWarning, implied_vol, invert_prices

__all__ = ["ImpliedVolWarning", "implied_vol", "invert_prices"]
