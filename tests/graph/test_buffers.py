import numpy as np
import pyarrow as pa
import pytest

from midpath.graph.buffers import to_arrow, to_numpy


@pytest.mark.parametrize("dtype", ["int8", "uint16", "int32", "uint64", "float32", "float64"])
@pytest.mark.parametrize("part", [slice(None), slice(3, 7), slice(4, 4), slice(None, None, -2)])
def test_conversions_agree_with_arrows_own(dtype, part):
    values = np.arange(10, dtype=dtype)
    assert to_arrow(values[part]).equals(pa.array(values[part]))
    np.testing.assert_array_equal(to_numpy(pa.array(values)[part]), values[part], strict=True)
