"""Lower bounds. `driver` runs in the parent, and `relaxation` in workers."""
