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

# Large grids
LARGE = 1000  # switches: with more, there is time for one solution only
BANDS = 3  # of the grid, for each worker
REGION_SCALE = 0.1  # of the stake: the largest scale of a perturbation there
LARGE_NODES = 6  # of a dive there

# Estimates
MOST_SCREENED = 150  # moves at a time
CORRECTION_TRUST = 0.7  # how much of a move's last correction counts in choosing those
SCREENING_NOISE = 0.5  # σ of the log-normal factors that give other moves their turn
FIRST_ORDER_SHARE = 0.5  # of the gain sought, which an opening must show at first order
HOPELESS_LOSS = 5e-4  # of the cost: a move known to add this much is not estimated further
HOPELESS_BRANCHES = 300  # on a larger grid, that is of the share of the cost of so many
DOUBTFUL_FROM = 0.6  # the share of a move's path that was guessed: such a move is tried alone
FEWEST_TOGETHER = 10  # promising moves, for their interactions to be worked out
GUESSED_GAIN = 1e-4  # of the cost, for an untried move on a backend without derivatives

# Descent
TRUST_LEFT, MOST_MISPREDICTIONS = 0.4, 3  # in a move, after each wrong estimate in a row
MISSES_FRESH, MISSES_STALE = 6, 2  # before a list of estimates is given up
BATCH_MISS = 0.5  # what a failed batch counts among those
BATCH_SHARE, STALE_SHARE = 0.3, 0.3  # of its estimated gain, that a batch or later move must keep
MOST_INTERACTION = 0.4  # of a move's gain, with the others of its batch
MOST_BLAMED = 2  # moves in a failed batch, for all of them to count as mispredicted
BLAME_SHARE = 0.3  # of the largest blame, for a move to be dropped from a failed batch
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

# Dives
RESTART_DIVE, DIVE_CHANCE = 0.5, 0.5  # the chance that a restart is one, and a perturbation
DIVE_NODES = 40
DIVE_SIZES = 20, 150  # of the region whose switches are free
DIVE_SLACK = 0.03  # of the stake: by how much on average a node may exceed the start's score
UNDO_CHANCE, FORCE_CHANCE = 0.7, 0.7  # that the region is around an action; that it is flipped
CROSS_CHANCE = 0.3  # that a rival's actions are free too
SHARING_SWITCHES = 200  # on a larger grid, the stake is shared among regions of so many
PUSH, PUSH_GROWTH = 1e-3, 1  # of the stake: a switch's price for staying undecided; over two nodes
ROUND, ROUNDINGS = 0.5, (0.6, 0.95)  # above this an action is taken; and when the nodes run out
INTEGRAL = 0.05  # so near to taken or not taken, an action is decided
BRANCHING_NOISE = 0.3  # σ of the log-normal factors on the order of branching
PACE = 1.5  # times its even share of the undecided actions, that one node fixes

# Tabu search
WALK_FROM=6
WALK_CHANCE=.5
WALK_SIZES=30,70
WALK_EFFECTS=3e-4,3e-3
WALK_LENGTH=2
WALK_REACH=.1
WALK_TRIES=2
WALK_MARGIN=2.5
TENURE=3,8
FAR=4
OPEN_CHANCE=.3
LEAK=.02
WALK_SIZES=35,65
WALK_TRIES=4;WALK_MARGIN=0;TENURE=2,5;WALK_EFFECTS=1.5e-3,5e-3;WALK_LENGTH=1.5;WALK_FROM=4
MOST_PUSH=.02
FORCED_SIZES=18,50;TILTED_SIZES=40,120;TILTS=5e-4,5e-3;ACTIONS_CHANCE=.25;CROSS_CHANCE=.15;FORCE_CHANCE=.6;NEAR_NODES=15;DIVE_SLACK=.025
DIVE_CHANCE=.75;BEST_FIRST=.6;DIVE_NODES=25;WALK_CHANCE=.15
LATE=0;EARLY=.3;WAIT=2
SINGLY=1;RAMP=.4;ROUND=.7;PUSH=3e-3;PUSH_GROWTH=3;ROUNDINGS=.7,
PUSHES=3e-3,1e-2,3e-2;CAUT=2;RAMP=.6;ROUND=.6;LARGE_NODES=8
MOST_JUMP=.12;SURE=.9;RAMP=.75;PUSHES=1e-3,3e-3,1e-2;LARGE_NODES=9;CATCH_UP=3;STALL_TASKS=2;STALL_GAIN=.005
JUMPS=.07,.2,float("inf")
LARGE_NODES=8
SINGLY=.5;MOST_PUSH=.05
