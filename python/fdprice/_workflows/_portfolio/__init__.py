"""Prices lists of heterogeneous trades, and the positions of a book."""

lazy from fdprice._workflows._portfolio._batch_pricer import BatchPricer
lazy from fdprice._workflows._portfolio._explain_pnl import explain_pnl
lazy from fdprice._workflows._portfolio._positions import Position
lazy from fdprice._workflows._portfolio._price_many import price_many
lazy from fdprice._workflows._portfolio._price_portfolio import PortfolioResult, price_portfolio
lazy from fdprice._workflows._portfolio._results import Failure, Results
lazy from fdprice._workflows._portfolio._run_scenarios import ScenarioResult, run_scenarios
lazy from fdprice._workflows._portfolio._scenario_pricer import Shift

__all__ = [
    "BatchPricer",
    "Failure",
    "PortfolioResult",
    "Position",
    "Results",
    "ScenarioResult",
    "Shift",
    "explain_pnl",
    "price_many",
    "price_portfolio",
    "run_scenarios",
]
