"""Solver processes that the parent can end at a deadline. Nothing here knows a grid."""
