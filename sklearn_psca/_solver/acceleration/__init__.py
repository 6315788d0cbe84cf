"""The devices that ``accelerate=True`` adds to the method."""
