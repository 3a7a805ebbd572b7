"""The two halves of a separable convolution, on (batch, channel, time) arrays."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.fft import next_fast_len

from jeeg.layers.backend import on_cpu
from jeeg.layers.fusion import fence, pad_zeros


def mix_channels(x: Float[Array, "batch channel time"], w: Float[Array, "out channel"]) -> Array:
    """A convolution of length 1: (batch, out, time)."""
    return _mix(x, w) if on_cpu() else jnp.einsum("oc,bct->bot", w, x)


@jax.custom_vjp
def _mix(x: Array, w: Array) -> Array:
    # One product per trial: for a single large product XLA would transpose x, which takes five times as long.
    return jnp.broadcast_to(w, (x.shape[0], *w.shape)) @ x


# With x on the left the weights' gradient takes half as long.
_mix.defvjp(
    lambda x, w: (_mix(x, w), (x, w)),
    lambda saved, g: (_mix(g, saved[1].T), jnp.einsum("bct,bot->bco", saved[0], g).sum(axis=0).T),
)


def filter_channels(x: Float[Array, "batch channel time"], w: Float[Array, "channel lag"]) -> Array:
    """Correlate each channel with its own kernel, padded with zeros as TensorFlow's SAME is. On a CPU, by FFT."""
    kernels = jnp.broadcast_to(w, (x.shape[-2], w.shape[-1]))
    if on_cpu():
        return _filter(x, kernels)
    return jax.lax.conv_general_dilated(x, kernels[:, None], (1,), "SAME", feature_group_count=len(kernels))


@jax.custom_vjp
def _filter(x: Array, w: Array) -> Array:
    """Where no gradient is taken, each trial has a transform of its own, so that not even its rounding is shared."""
    n_times, response = x.shape[-1], _response(w, x.shape[-1])
    size = response.shape[-1]
    spectra = jnp.fft.rfft(pad_zeros(x, 0, size - n_times, axis=-1))
    return jnp.fft.irfft(spectra * response[:, : size // 2 + 1], size)[..., :n_times]


def _filter_forward(x: Array, w: Array) -> tuple[Array, tuple[Array, Array, Array]]:
    response = _response(w, x.shape[-1])
    spectra = _paired_spectra(x, response.shape[-1])
    return _unpaired(spectra * response, x.shape), (spectra, response, w)


def _filter_backward(saved: tuple[Array, Array, Array], gradient: Array) -> tuple[Array, Array]:
    spectra, response, w = saved
    cosines, sines = _waves(gradient.shape[-1], w.shape[-1])
    size = response.shape[-1]
    incoming = _paired_spectra(gradient, size)
    crossed = fence(incoming.conj() * spectra).sum(axis=0) / size
    return _unpaired(incoming * response.conj(), gradient.shape), crossed.real @ cosines.T - crossed.imag @ sines.T


_filter.defvjp(_filter_forward, _filter_backward)


def _paired_spectra(x: Array, size: int) -> Array:
    """A real kernel keeps real and imaginary parts apart, so two trials can share one complex transform."""
    even = pad_zeros(x, 0, 1) if len(x) % 2 else x
    return jnp.fft.fft(jax.lax.complex(*jnp.split(pad_zeros(even, 0, size - x.shape[-1], axis=-1), 2)))


def _unpaired(spectra: Array, shape: tuple[int, ...]) -> Array:
    pairs = jnp.fft.ifft(spectra)[..., : shape[-1]]
    return jnp.concatenate([pairs.real, pairs.imag])[: shape[0]]


def _response(w: Array, n_times: int) -> Array:
    cosines, sines = _waves(n_times, w.shape[-1])
    return jax.lax.complex(w @ cosines, w @ sines)


def _waves(n_times: int, n_lags: int) -> tuple[np.ndarray, np.ndarray]:
    """(lag, frequency), for a transform that is long enough not to wrap around."""
    size = 2 * next_fast_len(-(-(n_times + n_lags // 2) // 2), real=True)
    angle = 2 * np.pi * np.outer(np.arange(n_lags) - (n_lags - 1) // 2, np.arange(size)) / size
    return np.cos(angle).astype(np.float32), np.sin(angle).astype(np.float32)
