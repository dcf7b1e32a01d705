"""An anytime local search on the AC model."""
