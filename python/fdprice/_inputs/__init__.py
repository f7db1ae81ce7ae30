"""Input handling: immutable records, validation, dates and batches."""
