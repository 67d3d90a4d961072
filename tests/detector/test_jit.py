import numba
import numpy as np
import pytest

from jumpwatch.detector.jit import inner, step


@pytest.mark.parametrize("helper", [step, inner])
def test_a_helper_is_compiled_once_whatever_its_constants_and_widths(helper):
    @helper
    def scaled(value: float, times: int, negated: bool) -> float:
        return -value * value * times if negated else value * value * times

    @numba.njit
    def caller(narrow, count):
        return scaled(narrow, 1, False), scaled(3, count, True), scaled(0.5, 2, count > 0)

    third = np.float32(1 / 3)
    assert caller(third, np.int8(2)) == (float(third) ** 2, -18, -0.5)
    assert len(scaled.signatures) == 1
    assert scaled(2.0, 3, False) == 12
