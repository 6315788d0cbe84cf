"""How a block's penalty grows with its size: as the Lasso's does, or less."""

from sklearn_psca._kernels.compile import kernel
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import larger, smaller


class Shape(Record):
    """A concave function of a block's norm, whose slope at 0 is ``start``."""

    @kernel
    def slope(self, start: float, size: float) -> float:
        raise NotImplementedError

    @kernel
    def curvature(self, start: float, size: float) -> float:
        raise NotImplementedError

    @kernel
    def change(self, start: float, size: float, growth: float) -> float:
        """Return the area under the slope, with all its digits however small it is."""
        raise NotImplementedError


class FoldedConcave(Shape):
    """MCP and SCAD: the slope falls evenly to 0 between two multiples of its start."""

    first_knot: float
    last_knot: float

    @kernel
    def slope(self, start: float, size: float) -> float:
        falling = (self.last_knot * start - size) / (self.last_knot - self.first_knot)
        return smaller(larger(falling, 0.0), start)

    @kernel
    def curvature(self, start: float, size: float) -> float:
        is_falling = self.first_knot * start < size < self.last_knot * start
        return -1.0 / (self.last_knot - self.first_knot) if is_falling else 0.0

    @kernel
    def change(self, start: float, size: float, growth: float) -> float:
        total, new = 0.0, size + growth
        first, last = self.first_knot * start, self.last_knot * start
        for knot in (first, last) if growth > 0.0 else (last, first):
            if (knot - size) * (new - knot) > 0.0:
                slopes = self.slope(start, size) + self.slope(start, knot)
                total += 0.5 * slopes * (knot - size)
                size, growth = knot, new - knot
        return total + 0.5 * (self.slope(start, size) + self.slope(start, new)) * growth
