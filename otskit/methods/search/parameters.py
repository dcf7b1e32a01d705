"""The tuning of the search. One set serves all cases.

An evaluation is one solved topology. The stake is the saving so far, and a perturbation's scale
is a random share of the stake: some grids hide their last gains in small moves, others in large.
"""

# Time
RESERVE_SHARE, MOST_RESERVE_SHARE = 0.01, 0.1  # of the limit, kept to close useless openings
RESERVE_BASELINES = 2  # times the baseline's seconds, added to that reserve
LATE_SHARE = 0.7  # of the time or budget: from here on, no restarts

# The population
POPULATION = 4  # local optima that are improved side by side
TASKS_PER_ROUND = 4  # under a budget of evaluations, whatever the number of workers
TASK_EVALUATIONS = 80  # after which a worker reports back
RESTART_EVERY, RESTART_EVERY_STALLED = 8, 3  # tasks; the latter also while the population fills
BEST_FIRST, BEST_FIRST_LATE = 0.5, 0.75  # the chance of each member's turn, from the best down
LEAST_STAKE = 1e-3  # of the cost

# Convergence
NOTABLE_GAIN = 1e-5  # of the cost
STALLED, CONVERGED = 5, 25  # evaluations without a notable gain, for each switch
SWEEP_LEAST_GAIN = 1e-3  # of the stake, for a move of the last sweep's descents
MOST_ENUMERATED = 2000  # if the rules allow no more topologies, all are solved
MOST_CONFIRMED = 100  # if a worker has so few, the full solver confirms every failure

# Estimates
MOST_SCREENED = 300  # moves at a time
SCREENING_NOISE = 1.5  # σ of the log-normal factors that give other moves their turn
FIRST_ORDER_SHARE = 0.5  # of the gain sought, which an opening must show at first order
HOPELESS_LOSS = 5e-4  # of the cost: a move known to add this much is not estimated further
GUESSED_GAIN = 1e-4  # of the cost, for an untried move on a backend without derivatives

# Descent
TRUST_LEFT, MOST_MISPREDICTIONS = 0.4, 3  # in a move, after each wrong estimate in a row
MISSES_FRESH, MISSES_STALE = 6, 2  # before a list of estimates is given up
BATCH_MISS = 0.5  # what a failed batch counts among those
BATCH_SHARE, STALE_SHARE = 0.6, 0.3  # of its estimated gain, that a batch or later move must keep
RESTART_NOISE, RECOVERY_NOISE = 1.0, 0.3  # σ of the log-normal factors on the moves' order
FIRST_MOVE_NOISE, FIRST_MOVE_TRIES = 1.5, 10  # of a restart

# Perturbation
KINDS = {"crossover": 0.3, "clear": 0.15, "undo": 0.3, "force": 0.25}  # and their chances
DRAWS_FOR_NEW, DRAWS = 12, 20  # for an untried topology, and for any
FINEST_SCALE = 0.03  # of the stake
LEAST_GAIN, TOLERATED_LOSS = 0.004, 0.01  # of the scale, for a move and for a new local optimum
NEAR_MISS = 10  # least gains: a recovery that ends so near is followed to its end
MOST_LOSS_OF_STAKE, MOST_LOSS_OF_COST = 0.7, 0.002  # their sum, for a perturbation to be followed
CLUSTER_SIZES = 2, 5  # of a crossover; the upper end grows by half the moves that differ
EFFECT_RANGE = 1e-6, 10  # of the scale: the range in which a single move's effect is weighed
LARGE_UNDO, USUAL_FORCE = 0.1, 0.02  # the effects at which those weights level off and fall off
FIRST_ORDER_CHANCE, FIRST_ORDER_RANGE = 0.5, (1e-4, 1)  # of weighing by that estimate instead
