"""Estimators and path functions: the scikit-learn contract, and no numerical loops."""
