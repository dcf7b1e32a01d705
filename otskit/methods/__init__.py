"""Ways to find a plan. They see the backend interface, never a solver."""
