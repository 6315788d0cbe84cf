"""The mathematics of losses and penalties, which knows nothing of storage."""
