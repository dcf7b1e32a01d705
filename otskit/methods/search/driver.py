"""The parent's side of a search: the baseline, a feasible start, and then a population."""

from otskit.backends.interface import Answer
from otskit.methods.search import parameters, tasks
from otskit.methods.search.moves import BranchMoves
from otskit.methods.search.population import Budget, Population
from otskit.methods.search.regions import Regions
from otskit.runs.ac_opf import solve_ac
from otskit.runs.run import Run


def search(run: Run) -> None:
    run.solve_baseline(meanwhile=tasks.compile_model)
    reserve = parameters.RESERVE_SHARE * run.limit + parameters.RESERVE_BASELINES * run.elapsed
    budget = Budget(run, min(reserve, parameters.MOST_RESERVE_SHARE * run.limit))
    root = run.baseline or _any_feasible(run, budget)
    if root is None:
        run.note("the search found no feasible topology")
        return
    # Under a limit on openings none is relaxable, and the parts of a grid would compete for them.
    is_large = len(BranchMoves(run.rules).relaxable) > parameters.LARGE
    population = (Regions if is_large else Population)(run, budget, root, elastic=False)
    run.stage("search")
    population.explore()
    if budget.seconds <= 0:
        run.note("stopped at the time limit")
    population.finish()


def _any_feasible(run: Run, budget: Budget) -> Answer | None:
    """Search with priced imbalances until some topology needs none."""
    run.stage("looking for a feasible topology")
    root = run.call(tasks.solve_elastic, run.remaining)
    if root.point is None:
        return None
    run.offer(root)
    population = Population(run, budget, root, elastic=True)
    population.explore()
    best = population.best.answer
    if run.criterion:
        return run.secure_first(population.best.topology.opened, best)
    point = run.best if run.verified_cost(best) is None else best.point
    if point is None:
        return None
    answer = run.call(solve_ac, point.plan, point, run.remaining)
    return None if run.offer(answer) is None else answer
