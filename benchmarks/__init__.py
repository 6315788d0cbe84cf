"""Measurements of speed and memory. The manual's performance page explains them."""
