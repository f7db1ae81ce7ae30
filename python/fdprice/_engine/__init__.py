"""Builds the core's requests from contracts and models, and results from the core's output."""
