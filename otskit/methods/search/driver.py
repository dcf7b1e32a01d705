"""The parent's side of a search: the baseline, a feasible start, and then a population."""

import math

from otskit.backends.interface import Answer
from otskit.formats.tables import listed
from otskit.methods.search import parameters, tasks
from otskit.methods.search.moves import GridMoves
from otskit.methods.search.population import Budget, Population
from otskit.methods.search.regions import Regions
from otskit.runs.ac_opf import solve_ac
from otskit.runs.run import OUT_OF_TIME, Run
from otskit.runs.secure_opf import SecureAnswer


def search(run: Run) -> None:
    run.solve_baseline(meanwhile=tasks.compile_model)
    reserve = parameters.RESERVE_SHARE * run.limit + parameters.RESERVE_BASELINES * run.elapsed
    budget = Budget(run, min(reserve, parameters.MOST_RESERVE_SHARE * run.limit))
    root = run.baseline or _any_feasible(run, budget)
    if root is None:
        run.note("the search found no feasible topology")
        return
    population = population_for(run, budget, root)
    run.stage("search")
    if run.leaves_violations(run.baseline):
        population = _explore_insecure(run, budget, population)
    else:
        population.explore()
    if budget.seconds <= 0:
        run.note(OUT_OF_TIME)
    population.finish()


def population_for(run: Run, budget: Budget, root: Answer) -> Population:
    kind = Regions if GridMoves(run.rules).is_large else Population
    return kind(run, budget, root, elastic=False)


def _explore_insecure(run: Run, budget: Budget, population: Population) -> Population:
    """First among all plans. Then among those that save, or that remove every violation."""
    baseline, baseline_cost = run.baseline, run.result.baseline_cost
    assert baseline
    assert baseline_cost is not None
    budget.share = parameters.ANY_COST_SHARE
    population.explore()
    is_cut_short, budget.share = budget.is_spent, 1.0
    dear, cost, trace = run.best_answer, run.result.cost, run.result.trace
    assert dear
    assert dear.point
    assert cost is not None
    run.ceiling = baseline_cost - run.opening_cost
    if dear is baseline or not run.is_too_dear(dear, cost):
        if is_cut_short:
            population.explore()
        return population
    run.replace(baseline, baseline_cost)
    run.stage("searching among the plans that save")
    run.result.trace, saving = trace[:1], population_for(run, budget, baseline)
    try:
        saving.explore()
    finally:
        if run.best_answer is baseline:
            run.ceiling = math.inf
            run.replace(dear, cost)
            run.result.trace = trace
        else:
            run.note(_describe_dear(run, dear, cost - baseline_cost))
    return population if run.best_answer is dear else saving


def _describe_dear(run: Run, answer: Answer, extra: float) -> str:
    assert isinstance(answer, SecureAnswer)
    assert answer.point
    assert run.criterion
    overload, voltage = answer.assessment.totals(run.criterion.excused)
    rows = ",".join(map(str, run.network.rows_of(answer.point.plan)))
    plan = f"`opf --open {rows}` with the same flags for security"
    if splits := answer.point.splits:
        plan = f"a plan that splits bus {listed([run.network.buses.id[s.bus] for s in splits])}"
    return (
        f"{plan} costs {max(extra, 0):.2f} {run.result.unit} more than all "
        f"closed, but leaves only {overload * run.network.base_mva:.2f} MVA of overload and "
        f"{voltage:.4f} pu of voltage violation"
    )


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
        return run.secure_first(population.best.topology, best)
    point = run.best if run.verified_cost(best) is None else best.point
    if point is None:
        return None
    answer = run.call(solve_ac, point.plan, point, run.remaining)
    return None if run.offer(answer) is None else answer
