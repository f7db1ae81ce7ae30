"""The result types: prices, risk, solutions, densities and tables."""
