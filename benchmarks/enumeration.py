"""Check search with --max-open 1 and 2 against Ipopt from a cold start on every topology."""

from common import parser, percent_above, write_table

import otskit
from otskit.backends.casadi.ipopt import Ipopt
from otskit.formulations.starts import dc_start
from otskit.network.rules import Rules


def main() -> None:
    given, rows = parser(__doc__, resumes=False).parse_args(), []
    for name in given.cases:
        case = otskit.load_case(name, case_dir=given.case_dir)
        network = case.network
        solver, plans = Ipopt(network, {"max_iter": 60}), Rules(network, 2).all_plans(10**6)
        costs = {plan: solver.solve(plan, dc_start(network, plan), 60).objective for plan in plans}
        for limit in (1, 2):
            best = min(cost for plan, cost in costs.items() if len(plan) <= limit)
            found = otskit.solve(case, max_open=limit, time_limit=given.time_limit, jobs=1)
            row = {"case": name, "max_open": limit, "enumerated": best, "search": found.cost}
            rows.append(row | {"above_percent": percent_above(found.cost, best)})
            print(*rows[-1].values(), flush=True)
    write_table(given.csv, rows)


if __name__ == "__main__":
    main()
