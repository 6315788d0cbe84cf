"""The PSCA solver: one loop, with each of its rules and devices in its own file."""
