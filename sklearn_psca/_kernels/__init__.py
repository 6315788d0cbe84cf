"""How kernels are compiled, cached and run. Each kernel lives with its subject."""
