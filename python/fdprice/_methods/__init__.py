"""The numerical methods that a caller may pass as `method`."""
