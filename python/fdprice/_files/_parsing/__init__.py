"""Parsers of numbers, dates and option symbols in their common formats."""
