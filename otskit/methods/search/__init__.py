"""An anytime iterated local search, which sees a grid only through `Moves` and a `Scorer`.

`driver` runs in the parent, where a `population`, or `regions` on a large grid, hands `tasks` to
the workers. There `local_search`, `perturbation`, `diving` and `tabu` choose moves, and the
`evaluator` keeps the budget and the history.
"""
