"""The smooth part of the objective, as the solver sees it: it never sees a row."""
