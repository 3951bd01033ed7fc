"""The forward pass of trained networks, without PyTorch.

Arrays have their features first and their examples last. Each example's sums are made in one fixed
order, which BLAS does not promise, so a policy acts the same however episodes are batched.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apportion.sites.compiled import kernel

Singles = NDArray[np.float32]

_BLOCK = 256  # Examples whose inputs stay in the fastest cache.


@kernel
def _affine(inputs: Singles, weight: Singles, bias: Singles, floor: float, out: Singles) -> None:
    """max(floor, weight @ inputs + bias), taking the inputs four at a time."""
    for start in range(0, inputs.shape[1], _BLOCK):
        stop = start + _BLOCK
        for unit in range(len(bias)):
            total = out[unit][start:stop]
            for at in range(len(total)):
                total[at] = bias[unit]
            for k in range(0, len(inputs), 4):
                a, b = inputs[k][start:stop], inputs[k + 1][start:stop]
                c, d = inputs[k + 2][start:stop], inputs[k + 3][start:stop]
                p, q, r, s = weight[unit, k : k + 4]
                for at in range(len(total)):
                    total[at] += (p * a[at] + q * b[at]) + (r * c[at] + s * d[at])
            for at in range(len(total)):
                total[at] = max(total[at], np.float32(floor))


def dense(inputs: Singles, weight: Singles, bias: Singles, *, relu: bool = True) -> Singles:
    """A linear layer from (features, ...) to (units, ...). Features are a multiple of four."""
    flat = np.ascontiguousarray(inputs).reshape(len(inputs), -1)
    out = np.empty((len(bias), flat.shape[1]), np.float32)
    _affine(flat, weight.reshape(len(bias), len(flat)), bias, 0.0 if relu else -np.inf, out)
    return out.reshape(len(bias), *inputs.shape[1:])


def convolve(inputs: Singles, weight: Singles, bias: Singles) -> Singles:
    """An unpadded 3 by 3 convolution of (channels, rows, columns, examples), then ReLU."""
    patches = sliding_window_view(inputs, (3, 3), axis=(1, 2)).transpose(0, 4, 5, 1, 2, 3)
    return dense(patches.reshape(9 * len(inputs), *patches.shape[3:]), weight, bias)
