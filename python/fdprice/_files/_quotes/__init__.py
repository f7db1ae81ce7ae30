"""Interpretation of cells as books of options, chains of quotes and lists of dividends."""
