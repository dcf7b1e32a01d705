"""Checks of an answer against the case data, in NumPy and SciPy alone."""
