"""The solver for any smooth function, in Python, as it calls the user's code."""
