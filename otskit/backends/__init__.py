"""Modelling layers with their solvers: the interface, the registry, and a folder for each layer."""
