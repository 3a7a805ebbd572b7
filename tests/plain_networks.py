"""The three published networks layer by layer with `lax.conv`, as their papers describe them."""

import jax
import jax.numpy as jnp
from jax import lax


def conv(x, kernel, padding="VALID", groups=1):
    """x is (batch, map, channel, time), and the kernel (out, in, channel, time)."""
    return lax.conv_general_dilated(x, kernel, (1, 1), padding, feature_group_count=groups, precision="highest")


def batch_norm(x, layer, training):
    mean, var = (x.mean((0, 2, 3)), x.var((0, 2, 3))) if training else (layer.mean[...], layer.var[...])
    mean, var, scale, bias = (v[:, None, None] for v in (mean, var, layer.scale[...], layer.bias[...]))
    return (x - mean) / jnp.sqrt(var + layer.epsilon) * scale + bias


def pool(x, size, stride, maximum=False):
    start, operation = (-jnp.inf, lax.max) if maximum else (0.0, lax.add)
    return lax.reduce_window(x, start, operation, (1, 1, 1, size), (1, 1, 1, stride), "VALID") / (
        1 if maximum else size
    )


def eegnet(net, x, training):
    x = batch_norm(conv(x[:, None], net.temporal[...][:, None, None], "SAME"), net.temporal_norm, training)
    x = conv(x, net.spatial[...][:, None, :, None], groups=x.shape[1])
    x = pool(jax.nn.elu(batch_norm(x, net.spatial_norm, training)), net.pools[0], net.pools[0])
    x = conv(conv(x, net.depthwise[...][:, None, None], "SAME", x.shape[1]), net.pointwise[...][..., None, None])
    x = pool(jax.nn.elu(batch_norm(x, net.separable_norm, training)), net.pools[1], net.pools[1])
    return net.head(x.reshape(len(x), -1))


def stem(layer, x, training):
    x = conv(x[:, None], layer.temporal[...].T[:, None, None]) + layer.temporal_bias[...][:, None, None]
    return batch_norm(conv(x, layer.spatial[...].transpose(2, 0, 1)[..., None]), layer.norm, training)


def shallow(net, x, training):
    power = pool(stem(net.stem, x, training) ** 2, net.pool, net.stride)
    return net.head(jnp.log(jnp.maximum(power, 1e-6)).reshape(len(x), -1))


def deep(net, x, training):
    x = pool(jax.nn.elu(stem(net.stem, x, training)), net.pool, net.pool, maximum=True)
    for kernel, norm in zip(net.kernels, net.norms, strict=True):
        x = batch_norm(conv(x, kernel[...].transpose(2, 1, 0)[:, :, None]), norm, training)
        x = pool(jax.nn.elu(x), net.pool, net.pool, maximum=True)
    return net.head(x.reshape(len(x), -1))
