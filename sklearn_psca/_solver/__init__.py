"""The PSCA solver. Its three loops are in ``outer``, ``newton`` and ``sweeps``."""
