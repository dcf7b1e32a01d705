"""An anytime iterated local search, which sees a grid only through `Moves` and a `Scorer`.

`driver` runs in the parent, and hands `tasks` to the workers. There `local_search` and
`perturbation` choose moves, and the `evaluator` keeps the budget and the history.
"""
