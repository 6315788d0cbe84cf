"""Design matrices: each storage of ``X`` behind the same few operations."""
