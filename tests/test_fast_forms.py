"""The rearranged networks compute what the published ones do."""

import jax
import jax.numpy as jnp
import numpy as np
import plain_networks
import pytest
from flax import nnx
from jax.extend.core import jaxpr_as_fun

from jeeg import layers
from jeeg.layers.convolution import convolve
from jeeg.layers.depthwise import filter_channels
from jeeg.layers.fusion import fence
from jeeg.models.registry import NETWORKS
from jeeg.training.program import Model, Program, Weights, assemble, count_parameters, weights_of

SEED = np.array([1, 2], np.uint32)
X = np.random.default_rng(0).standard_normal((16, 5, 150)).astype(np.float32)


def unusual_weights(program):
    """Biases, scales and statistics away from 0 and 1, so that a forgotten term shows."""
    weights, rng = jax.jit(lambda: weights_of(Model(program, SEED)))(), np.random.default_rng(1)

    def moved(name, value):
        if name.endswith(("bias", "mean")):
            return rng.normal(0, 0.2, value.shape).astype(np.float32)
        return rng.uniform(0.6, 1.5, value.shape).astype(np.float32) if name.endswith(("scale", "var")) else value

    return Weights(*({name: moved(name, value) for name, value in part.items()} for part in weights))


def both_forms(name, training, epsilon=None):
    program = Program(NETWORKS[name], 5, 150, 3, 128.0)
    weights = unusual_weights(program)

    def loss(params, fast):
        net = assemble(program, Weights(params, jax.tree.map(jnp.asarray, weights.stats)), SEED, track=training).network
        if epsilon is not None:
            net.spatial_norm.epsilon = epsilon
        logits = net(jnp.asarray(X)) if fast else getattr(plain_networks, name)(net, jnp.asarray(X), training)
        return (jnp.sin(logits) * np.arange(1, 4)).mean(), logits

    differentiate = jax.grad(loss, has_aux=True) if training else loss
    return [jax.jit(differentiate, static_argnums=1)(weights.params, fast) for fast in (True, False)]


@pytest.mark.parametrize("name", ["eegnet", "shallow", "deep"])
def test_evaluation_outputs_agree(name):
    (_, fast), (_, plain) = both_forms(name, training=False)
    np.testing.assert_allclose(fast, plain, atol=1e-4)


# EEGNet's first BatchNorm uses estimated statistics, which the second cancels up to its epsilon.
@pytest.mark.parametrize(
    ("name", "epsilon", "tolerance"),
    [("shallow", None, 2e-4), ("deep", None, 2e-4), ("eegnet", 1e-12, 2e-4), ("eegnet", None, 1e-2)],
)
def test_training_outputs_and_gradients_agree(name, epsilon, tolerance):
    (fast_gradients, fast), (plain_gradients, plain) = both_forms(name, training=True, epsilon=epsilon)
    np.testing.assert_allclose(fast, plain, atol=tolerance * np.abs(plain).max())
    largest = max(np.abs(gradient).max() for gradient in plain_gradients.values())
    for key, gradient in plain_gradients.items():
        np.testing.assert_allclose(fast_gradients[key], gradient, atol=tolerance * largest, err_msg=key)


def test_accelerators_get_plain_forms_with_the_same_results():
    rng = np.random.default_rng(0)
    mixing, filters, kernel = (rng.normal(0, 0.4, shape).astype(np.float32) for shape in ((3, 5), (3, 8), (6, 3, 3)))

    def loss(x, mixing, filters, kernel):
        maps = layers.time_first(fence(filter_channels(layers.mix_channels(x, mixing), filters)))
        maps = layers.convolve(layers.convolve(maps, kernel, "causal", dilation=2), kernel, "same", stride=2)
        return jnp.sin(maps).mean()

    def traced():
        return jax.make_jaxpr(jax.value_and_grad(loss, (0, 1, 2, 3)))(X, mixing, filters, kernel)

    with jax.default_device("gpu"):
        plain = traced()
    assert not [cure for cure in ("fft", "cond[", "barrier") if cure in str(plain)]
    ours, theirs = (jax.jit(jaxpr_as_fun(jaxpr))(X, mixing, filters, kernel) for jaxpr in (traced(), plain))
    assert "conv_general" in str(plain) and "conv_general" not in str(traced())
    for got, wanted in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-4 * np.abs(wanted).max())


@pytest.mark.parametrize(
    ("n_times", "n_lags", "same"), [(9, 1, False), (12, 4, True), (14, 5, False), (61, 6, True), (97, 25, False)]
)
def test_convolutions_and_their_gradients_match_lax(n_times, n_lags, same):
    rng = np.random.default_rng(n_times)
    x, w = (rng.standard_normal(shape).astype(np.float32) for shape in ((n_times, 2, 3), (n_lags, 3, 3)))

    def dense(x, w):
        maps = plain_networks.conv(x.transpose(1, 2, 0)[:, :, None], w.T[:, :, None], "SAME" if same else "VALID")
        return maps[:, :, 0].transpose(2, 0, 1)

    pairs = [
        (lambda x, w: convolve(x, w, same), dense),
        (
            lambda x, w: filter_channels(x.transpose(1, 2, 0), w[:, 0].T),
            lambda x, w: plain_networks.conv(x.transpose(1, 2, 0)[:, :, None], w[:, 0].T[:, None, None], "SAME", 3),
        ),
    ]
    for pair in pairs:
        ours, theirs = (
            jax.jit(jax.value_and_grad(lambda x, w, f=f: jnp.sin(f(x, w)).sum(), (0, 1)))(x, w) for f in pair
        )
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=2e-3), ours, theirs)


@pytest.mark.parametrize(
    ("name", "shape", "count"),
    [
        ("eegnet", (22, 512, 4, 128.0), 2484),
        ("eegnet", (64, 128, 4, 128.0), 2388),
        ("shallow", (22, 1000, 4, 250.0), 46084),
        ("shallow", (27, 375, 20, 250.0), 59540),
        ("deep", (22, 1000, 4, 250.0), 282879),
        ("deep", (14, 1920, 3, 250.0), 283678),
        # The Keras form also has 375 biases that BatchNorm cancels.
        ("deep", (22, 512, 4, 128.0), 168679 - 375),
    ],
)
def test_parameter_counts_are_the_published_ones(name, shape, count):
    assert count_parameters(Program(NETWORKS[name], *shape)) == count


@pytest.mark.parametrize(
    ("name", "length"),
    [
        ("eegnet", lambda net: net.temporal.shape[1]),
        ("eegnet", lambda net: net.depthwise.shape[1] * net.pools[0]),
        ("shallow", lambda net: net.stem.temporal.shape[0]),
        ("shallow", lambda net: net.pool),
        ("deep", lambda net: net.stem.temporal.shape[0]),
        ("resnet", lambda net: net.blocks[0].kernels[0].shape[0]),
        ("transformer", lambda net: net.patch),
    ],
)
def test_default_kernels_span_the_same_time_at_any_rate(name, length):
    slow, fast = (
        length(nnx.eval_shape(lambda f=f: NETWORKS[name](4, 4 * f, 2, f, rngs=nnx.Rngs(0)))) / f for f in (128, 250)
    )
    assert slow == pytest.approx(fast, abs=1 / 128)


def test_the_mlp_widths_are_the_papers():
    def widths(name, **options):
        net = nnx.eval_shape(lambda: NETWORKS[name](27, 375, 20, 250.0, rngs=nnx.Rngs(0), **options))
        return [net.mlp[0].kernel.shape[0], *(layer.kernel.shape[1] for layer in net.mlp)]

    assert widths("shallow_mlp") == [760, 512, 256, 512, 760]
    assert widths("eegnet_mlp", extractor={"pools": (4, 5)}) == [288, 256, 128, 256, 288]


@pytest.mark.parametrize(("n_trials", "n_times", "n_lags"), [(1, 9, 4), (5, 31, 7), (4, 20, 33)])
def test_channel_filters_and_their_gradients_match_lax_for_any_number_of_trials(n_trials, n_times, n_lags):
    rng = np.random.default_rng(0)
    x, incoming = rng.standard_normal((2, n_trials, 3, n_times), np.float32)
    w = rng.standard_normal((3, n_lags), np.float32)

    def plain(x, w):
        return jax.lax.conv_general_dilated(x, w[:, None], (1,), "SAME", feature_group_count=3)

    def outcomes(function):
        y, pull = jax.vjp(function, x, w)
        return function(x, w), y, *pull(incoming)

    for ours, theirs in zip(*jax.jit(lambda: (outcomes(filter_channels), outcomes(plain)))(), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
