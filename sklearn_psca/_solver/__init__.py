"""The solver. Its three loops are in ``solver``, ``newton`` and ``model_solver``."""
