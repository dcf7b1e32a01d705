"""Ways to find, order and bound a plan, each with its parent's and its workers' side."""
