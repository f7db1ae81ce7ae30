"""Workflows built on the engine: implied volatilities and spreads, ladders and portfolios."""
