"""Modelling layers, their solvers, and the processes that they run in."""
