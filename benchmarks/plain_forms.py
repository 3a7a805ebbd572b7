"""The built-in networks as one would write them with `nnx.Conv`: each layer by itself, as one `lax.conv`.

On an accelerator, `convolve` and `filter_channels` are that already.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import jax.numpy as jnp
from jax import Array, lax

from jeeg.models.stem import Stem


def mix_channels(x: Array, weights: Array) -> Array:
    return lax.conv_general_dilated(x, weights[..., None], (1,), "VALID")


def filter_then_mix(x: Array, temporal: Array, temporal_norm: Any, spatial: Array, spatial_norm: Any) -> Array:
    maps = lax.conv_general_dilated(x[:, None], temporal[:, None, None], (1, 1), "SAME")
    maps = temporal_norm(maps.reshape(*maps.shape[:2], -1)).reshape(maps.shape)
    maps = lax.conv_general_dilated(maps, spatial[:, None, :, None], (1, 1), "VALID", feature_group_count=len(temporal))
    return spatial_norm(maps[:, :, 0])


def stem(layer: Stem, x: Array, bias: Any = 0.0) -> Array:
    layout = ("NHWC", "HWIO", "NHWC")
    temporal, spatial = layer.temporal[...][None, :, None], jnp.swapaxes(layer.spatial[...], 0, 1)[:, None]
    maps = lax.conv_general_dilated(x[..., None], temporal, (1, 1), "VALID", dimension_numbers=layout)
    maps = lax.conv_general_dilated(maps + layer.temporal_bias[...], spatial, (1, 1), "VALID", dimension_numbers=layout)
    return layer.norm(maps[:, 0].swapaxes(0, 1) + bias)


@contextmanager
def plain_forms() -> Iterator[list[str]]:
    """While networks are traced. Yields a list that gains a name whenever a layer is replaced."""
    used: list[str] = []

    def noted(function: Any) -> Any:
        return lambda *arguments, **options: used.append(function.__name__) or function(*arguments, **options)

    models = [module for name, module in sys.modules.items() if name.startswith("jeeg.models.")]
    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(Stem, "__call__", noted(stem)))
        for function in (mix_channels, filter_then_mix):
            for module in (module for module in models if hasattr(module, function.__name__)):
                stack.enter_context(mock.patch.object(module, function.__name__, noted(function)))
        yield used
