"""What every method works with: its settings, clock, workers, solvers and best verified plan."""
