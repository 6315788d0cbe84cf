"""Our vectorised exponential and logarithm agree with NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_psca._kernels.compile import vector_kernel
from sklearn_psca._kernels.fields import Matrix, Vector
from sklearn_psca._kernels.records import Record
from sklearn_psca._kernels.vectors import exp_and_expm1, log, log1p

SIZES = np.geomspace(1e-300, 700, 5000)
SIGNED = np.r_[-SIZES, 0.0, SIZES, np.linspace(-30, 30, 5000)]


class Functions(Record):
    x: Vector

    @vector_kernel
    def apply(self, out: Matrix) -> None:
        for i in range(len(self.x)):
            out[0, i], out[1, i] = exp_and_expm1(self.x[i])
            out[2, i], out[3, i] = log(self.x[i]), log1p(self.x[i])


@pytest.mark.parametrize(
    ("row", "exact", "x", "rtol"),
    [
        (0, np.exp, SIGNED, 1e-13),  # as the last bit of 700 is 1e-13
        (1, np.expm1, SIGNED, 1e-13),
        (2, np.log, np.r_[SIZES, 1 / SIZES, 1 + SIZES], 4e-15),
        (3, np.log1p, np.r_[0.0, SIZES, 1 / SIZES], 4e-15),
    ],
)
def test_the_values_are_numpys(row, exact, x, rtol):
    out = np.zeros((4, len(x)))
    Functions(x=x).apply(out)
    assert_allclose(out[row], exact(x), rtol=rtol)


def test_the_exponential_overflows_and_underflows():
    out = np.zeros((4, 4))
    Functions(x=np.array([-np.inf, -1e4, 1e4, np.inf])).apply(out)
    assert out[0].tolist() == [0.0, 0.0, np.inf, np.inf]
