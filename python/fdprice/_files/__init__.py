"""Readers of users' files: JSON trades, and books and quotes in tables."""
