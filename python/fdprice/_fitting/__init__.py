"""Calibration of models to market quotes."""
