"""The thresholds that choose a route. None of them can change a status, only the time to it.

Seconds are those of `core/costs.py`, and never a clock's. Each section names the benchmarks that a
change of its figures must be measured on.
"""

from iadmm_backends.core import costs

# When IADMM hands over, and to which method. Benchmarks: applied, iadmm_alone, programs.

FIRST_STALL_TEST = 500  # steps of IADMM without a finish
STEPS_OF_A_RETRY, RETRY_GROWTH = 200, 4  # of IADMM, and the factor for each further attempt
TIGHT_SPARE = 1e4  # the tight tolerance is a thousandth of `tol`, and IADMM's error flatters
SWITCH_SECONDS = costs.calls(200)  # to end IADMM, and to price and start another method
UNPRICED_SHARE = 0.7  # the share of that time which IADMM gets before the price is asked
# On a large LP, IADMM's early rate never lasts: its steps only give the barrier a start.
LARGE_LP_FROM, LARGE_LP_OPENING = 2000, 12  # rows and columns together; steps
SHARE_OF_THE_LIMIT = 0.03  # `max_iter` counts Newton steps too, and must leave room for them
TYPICAL_BARRIER_STEPS = 12
UNREPAIRED_WORTH = 0.5  # on their price under curved constraints, where IADMM needs a repair
WEIGHTED_STEPS, WEIGHTED_WARM_STEPS = 170, 80  # what IADMM with weights on the rows often takes
NEWTON_PATIENCE = 40  # Newton steps without progress, in a first attempt
TYPICAL_SEMISMOOTH_STEPS, TYPICAL_WARM_STEPS = 8, 4  # of semismooth Newton
STEPS_THAT_IADMM_SAVES = 25  # of those, where strong convexity keeps its rate up
COLD_SEMISMOOTH_STEPS = 40  # on wide groups, from an opening whose error is above `NEAR_THE_FACE`
NEAR_THE_FACE = 1e-4
PRICING_SHARE = 1.5  # of their time: the most that an analysis may cost, to ask the barrier's price
SEMISMOOTH_STEPS = 150  # after which a barrier is the better bet, unless its factor is expensive
BARRIER_STEPS_TO_RISK = 1  # on further semismooth steps, which cost several times their model
SMOOTH_SEMISMOOTH_STEPS, SMOOTH_BARRIER_STEPS_TO_RISK = 25, 7  # the same two, under a smooth loss
LINEARISED_STEPS = 4000  # before a factor is even analysed: most images are done by then
SMOOTH_LINEARISED_STEPS = 2000  # about the products of a Newton finish by conjugate gradients
PROJECTING_STEPS = 150  # the same where step 1 projects, whose steps are more expensive
LARGE_FINISH = 100  # Newton steps on a problem that suits linearised steps
POLISH_SECONDS = 2e-4  # a factor for which a polish is not worth a thought

# Which reductions and Newton methods pay. Benchmarks: lasso, classifiers, variants, smooth.

OPENING_STEPS, WARM_OPENING_STEPS = 5, 2
"""Of IADMM, before Newton steps may take over: enough to show its rate, and to find a penalty."""
BARRIER_SECONDS = 1.0
"""A step up to which twenty of them beat the hundreds of others that a sparse LP needs."""
PRESOLVE_FROM = 300  # rows; with fewer, a second plan and check cost more than the steps save
PRESOLVE_CONSTRAINTS, PRESOLVE_SHARE = 0.25, 0.15  # the least shares: of the rows; of all, that go
WORKING_SET_FROM = 250  # columns; with fewer it pays only where a Gram matrix is expensive
COLUMNS_A_CONSTRAINT, FEW_CONSTRAINTS = 8, 10  # on dense data, and on sparse
QUADRATIC_BATCH = 4.0  # times the root of the order of a dense P
PROVED_UP_TO = 500  # the order of a dense P whose factor costs less than a working set's rounds
TYPICAL_ROUNDS = 6  # of a working set
FIRST_BATCH, LARGEST_SHARE = 60, 1 / 8  # of the columns that one round adds
FACTORS_OF_A_KINKED_LOSS = 8  # in one round, where a smooth loss takes one
COMPRESS_FROM, ACTIVE_ROWS_FROM = 5e5, 2e6  # entries, from which a pass outweighs the set-up
DUAL_FROM, DUAL_ROWS_A_COLUMN = 1e4, 2  # entries; with more rows, sweeps on the dual are slow
DUAL_COLUMNS_A_ROW, FEWEST_TO_DUALISE = 4, 150  # columns, where the matrix may be dense or thin
DUAL_MOST_FLAT = 10  # variables without curvature, each of which is a constraint of the dual
FEW_TERMS, COLUMNS_A_TERM = 3, 10  # that are not smooth; a term is a row, or a group of them
FEWEST_TO_PROJECT = 30  # columns; a smaller system is factored as fast with its rows in it
MODELLED_FROM = 400  # rows; the cones of fewer cost less than the set-up of ten quadratic models
PLAIN_MODELLED_FROM = 3000  # the same where the barrier would not run, or has one cone a loss
MODELLED_SHARE, MODELLED_ROWS_A_COLUMN = 0.6, 3  # the share is of the rows
FACTORS_OF_THE_MODELS, GRAMS_SAVED = 80, 7  # in all rounds, beside a solve by the barrier
BARRIER_PASSES_A_ROW = 50_000  # in such a solve, with cones for each row
MODELLED_FACTOR_SECONDS = 3e-3  # of the barrier, from which a working set for each model pays
EXPENSIVE_PROX_FROM = 1000  # rows
MANY_KINKS = 500  # rows
SPARSE_LP_FROM = 150  # rows, and columns, from which a barrier beats semismooth steps on kinks
LOW_RANK_FROM, LINES_A_RANK = 300, 4  # rows and columns of a dense matrix that is worth its factors
FORMED_UP_TO = 4e6  # entries
FORMED_FILL = 10  # times what a product reads: the most entries that a factor is worth
BYTES_OF_A_FACTOR = 200.0  # for each entry, with the copies that its analysis makes
THIN = 4  # entries for each row
SECOND_RUN_UP_TO = 5e4  # entries, for which a run takes a fraction of a second
ENTRIES_A_ROW = 20  # what a step's passes over one row's vectors cost, in entries of a matrix

# When linearised steps do the work. Benchmark: first_order.

LINEARISED_FROM = 700  # columns; with fewer, any factor is cheap
MESH_DEPTH, MESH_WIDTH = 20, 20  # levels; and a level's columns, over the entries of a row
# 200 factors finish a kinked problem, as about 10,000 linearised steps do.
LINEARISED_STEPS_A_FACTOR = 50
LINEARISED_STEPS_A_FACTOR_OF_AN_LP = 1000  # on an LP they are 20,000, and a barrier takes under 20

# Where a step of IADMM decomposes a matrix. Benchmarks: matrices, semidefinite.

SPECTRAL_FEW_STEPS = 200
"""A finish that is worth fewer steps of IADMM is cheap enough to go for more digits."""
SPECTRAL_PATIENCE = 0.4
"""The share of any further worth that IADMM gets at least: its rate often picks up late."""
SPECTRAL_BARRIER_STEPS = 15
ITERATIVE_FINISH = 1000  # steps of IADMM: about what Newton steps with conjugate gradients take
# A factor on `ITERATIVE_FINISH` where equations tie two kinked blocks, which slows the gradients.
TIED_SLOWDOWN = 30.0
OUT_OF_REACH = 20  # such finishes; a barrier that costs more is left out
UNPROVED_WORTH = 0.2  # on the worth of IADMM's steps, where its point would still need a repair

# When a semidefinite cone is split into cliques. Benchmarks: sparse_semidefinite, sdplib.

CHORDAL_FROM = 30  # the order; a smaller cone is solved whole in a few milliseconds
CHORDAL_DENSITY = 0.3  # a pattern with a larger share of the entries has hardly smaller cliques
CHORDAL_GAIN = 1.5  # in a step's time; cliques take some more steps, and longer to set up
DISSECTED_FROM = 16  # the order of a clique, from which a second ordering costs little beside it
DISSECTION_GAIN = 20  # the most that this ordering can be hoped to save
WHOLE_SECONDS = 1.0  # a step up to which the whole matrix is tried where the cliques have stalled

# The split and its linear system. Benchmarks: programs, against_cvxpy.

PROJECTING_STEPS_A_FACTOR = 25  # about ten factors solve a QP, as a few hundred of these steps do
FOLD_UP_TO = 2000  # columns; beyond these the dense matrix costs more than its modulus saves
KEPT_APART_UP_TO = 500  # columns
AFFORDABLE_SECONDS = 1.0  # for IADMM's factor, when a barrier will need its analysis anyway

# Independent parts that share a matrix. Benchmark: spellings.

PARTED_FROM, FEWEST_PARTS = 500, 8  # columns and parts; with fewer, the whole is as fast
LARGEST_PART = 2e6  # entries of its matrix, which is formed
PART_WORTH_A_SOLVE = 2e4  # entries, from which its steps outweigh the set-up of a solve
PARTS_ALONE, SHARE_OF_PARTS_ALONE = 3, 0.25  # of smaller parts that the pivots may fail on
PARTED_MAX_ITER = 1000  # a lower limit on steps asks for the steps of the whole

# The hot start of a re-solve. Benchmarks: many, small.

INVERSE_UP_TO = 500  # unknowns; the dense inverse of more is slower than a sparse factor
FRESH_INVERSE_UP_TO = 80  # unknowns, whose inverse is cheap even for a single use
HOT_START_ENTRIES = 5e6  # of the copy by columns that an inverse needs
HOT_START_FACTOR_SECONDS = 1.0  # modelled seconds
UPDATED_STEPS, FACTORED_STEPS = 60, 15  # after which the ordinary solve is the better bet
LONGEST_PAUSE = 64  # solves, after repeated failures
