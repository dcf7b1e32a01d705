"""Lower bounds. `driver` and `frontier` run in the parent, and the rest in workers."""
