"""Means and maxima over windows of one axis."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jeeg.errors import JeegError
from jeeg.layers.fusion import fence


def mean_pool(x: Array, size: int, stride: int | None = None, *, axis: int) -> Array:
    """Means of windows of `size` along `axis`, `stride` apart (by default side by side). A remainder is dropped."""
    stride = size if stride is None else stride
    _check_windows(x.shape[axis], size, stride)
    if stride == size and axis in (-1, x.ndim - 1):
        return _block_means(x, size)
    position = np.arange(x.shape[axis]) - np.arange(0, x.shape[axis] - size + 1, stride)[:, None]
    averages = ((position >= 0) & (position < size)).astype(np.float32) / size
    return jnp.moveaxis(jnp.tensordot(averages, x, axes=(1, axis)), 0, axis)


def max_pool(x: Array, size: int, *, axis: int) -> Array:
    """Maxima of blocks of `size` along `axis`, which is fastest as the first. A remainder is dropped."""
    _check_windows(x.shape[axis], size, size)
    x = jnp.moveaxis(x, axis, 0)
    return jnp.moveaxis(_block_maxima(x[: len(x) // size * size].reshape(-1, size, *x.shape[1:])), 0, axis)


def _check_windows(length: int, size: int, stride: int) -> None:
    if not 1 <= size <= length or stride < 1:
        raise JeegError(f"cannot pool an axis of length {length} in windows of {size}, {stride} apart.")


def _block_means(x: Array, size: int) -> Array:
    n_blocks = x.shape[-1] // size
    # XLA sums a short last axis slowly, so several blocks of a trial are averaged by one product.
    group = max(count for count in range(1, 17) if n_blocks * math.prod(x.shape[1:-1]) % count == 0)
    averages = np.repeat(np.eye(group, dtype=np.float32), size, axis=0) / size
    # Where a group spans channels, whatever XLA fuses with these changes of shape runs unvectorised.
    apart = fence if n_blocks % group else jnp.asarray
    means = apart(x[..., : n_blocks * size]).reshape(-1, group * size) @ averages
    return apart(means.reshape(*x.shape[:-1], n_blocks))


@jax.custom_vjp
def _block_maxima(blocks: Array) -> Array:
    return _block_maxima_forward(blocks)[0]


def _block_maxima_forward(blocks: Array) -> tuple[Array, tuple[Array, Array]]:
    largest, place = blocks[:, 0], jnp.zeros(blocks[:, 0].shape, jnp.int32)
    for index in range(1, blocks.shape[1]):
        largest, place = jnp.maximum(largest, blocks[:, index]), jnp.where(blocks[:, index] > largest, index, place)
    return largest, (place, jnp.arange(blocks.shape[1]).reshape(-1, *[1] * (blocks.ndim - 2)))


# The gradient of `max` counts ties, which takes longer than the convolution before it. This one picks the first.
_block_maxima.defvjp(_block_maxima_forward, lambda saved, g: (jnp.where(saved[0][:, None] == saved[1], g[:, None], 0),))
