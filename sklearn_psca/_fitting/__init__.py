"""Give a checked task to the solver, for all alphas, targets and folds."""
