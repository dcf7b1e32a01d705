"""Plans for many hours.

A `ledger` holds what each topology costs in each scenario, and has the workers fill it in. A
`focus` searches on a sample of the scenarios, and the `schedule` is chosen from the ledger alone.
"""
