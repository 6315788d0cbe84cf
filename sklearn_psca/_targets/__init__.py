"""Checked targets. Each knows its loss, the shapes of its models, and its errors."""
