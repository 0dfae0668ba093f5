import numpy as np
import pytest

from dcoxsim.compiler.arrays import Matrix
from dcoxsim.compiler.records import Record


class Inner(Record):
    count: int


class Outer(Record):
    values: Matrix
    inner: Inner


@pytest.mark.parametrize(
    "values", [np.zeros(4), np.zeros((2, 2), np.float32), np.zeros((2, 3)).T, np.broadcast_to(0.0, (1, 1))]
)
def test_an_array_that_a_kernel_would_misread_is_refused(values):
    with pytest.raises(TypeError, match="values must be"):
        Outer(values=values, inner=Inner(count=1))


def test_a_record_of_another_kind_is_refused():
    outer = Outer(values=np.zeros((2, 2)), inner=Inner(count=3))
    assert outer.inner.count == 3
    with pytest.raises(TypeError, match="inner must be"):
        outer.inner = outer
