"""Debiased estimates of a sparse model, and their errors."""
