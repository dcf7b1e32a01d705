"""Optimal transmission switching with verified AC-feasible plans."""

__version__ = "0.1.0"
