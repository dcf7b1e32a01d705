"""The mathematics, written once for every modelling layer."""
