"""The numbers that Python and the kernels of one subproblem pass to each other.

Each name is a position in the ``board``, an array of floats.
"""

(
    # What Python asks for.
    ALPHA,  # the strength of the penalty
    GAMMA,  # the step size, or LINE_SEARCH
    PROXIMAL,
    ONLY_ZEROS,  # if set, a block moves only to end at 0 or on a bound
    IS_RANKING,  # whether the responses' decreases are needed
    LOSS,  # about the smooth part's value
    GAP_GOAL,
    MOVE_GOAL,  # for the largest move to a best response, over the largest coefficient
    PROGRESS_GOAL,  # for a sweep's progress, which is the sum of its steps' |D|
    FLOOR,  # the progress that rounding alone would show
    FORCING,  # the share of the first progress that is enough once ALLOWANCE is spent
    ALLOWANCE,
    MOST_SWEEPS,  # give up when N_SWEEPS reaches this
    CEILING,  # hand back to Python when SPENT reaches this
    # Hand back too when sweeps seem dearer than a support step, whose price is a cubic
    # in the number of non-zeros, and have earned a part of that in CREDIT.
    PRICE_0,
    PRICE_1,
    PRICE_2,
    PRICE_3,
    # What the kernels report. Costs are estimates, in nanoseconds.
    CREDIT,
    SPENT,
    FIRST,  # the progress that the first survey foresaw, or -1 before it
    BEGUN,  # what had been spent then
    SHORTFALL,  # the factor by which the error must still fall
    LARGEST_MOVE,
    HAS_REMNANTS,  # whether a coefficient is short of a best response of 0 or a bound
    GOAL,  # the progress at which the goals should be met
    IS_STEP_DUE,  # whether a support step seems cheaper than sweeping on
    OUTLOOK,  # the cost of the sweeps that are still needed
    SWEEP_COST,
    N_NONZERO,
    N_LIVE,
    N_ITERATES,
    N_SWEEPS,
    N_STEPS,
    N_CUTBACKS,
    SIZE,
) = range(36)

LINE_SEARCH = -1.0
