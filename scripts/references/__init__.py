"""Comparisons with published solutions, each a function of a data file's arrays."""

from typing import NamedTuple


class Check(NamedTuple):
    name: str
    value: float
    limit: float
