"""Decoders on the geometry of covariance matrices."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jeeg import linalg
from jeeg.classical.decoder import Decoder, Model
from jeeg.classical.linear import ABSENT, class_shares, fit_logistic, linear_logits
from jeeg.classical.signals import Bands, filter_bank, upper_triangle
from jeeg.preprocess.covariance import expm, logm, oas, power


@dataclass(frozen=True)
class TangentSpace(Decoder):
    """Each band's covariance in the log-Euclidean tangent space, then logistic regression.

    That space is the same for every fold, so the matrix logarithms are taken once.
    """

    bands: Bands = ((1, 4), (4, 8), (8, 13), (13, 20), (20, 30), (30, 40))
    penalty: float = 0.3

    centrable = True

    def describe(self, x: Array) -> Array:
        return upper_triangle(logm(oas(filter_bank(x, self.sfreq, self.bands))))

    def fit(self, described: Array, members: Array) -> Model:
        return fit_logistic(described, members, self.penalty)

    def apply(self, model: Model, described: Array) -> tuple[Array, Array]:
        return described, linear_logits(model, described)


@dataclass(frozen=True)
class MinimumDistance(Decoder):
    """The class whose Riemannian mean is nearest (Barachant et al., 2012). Squared distances add over bands."""

    bands: Bands = ((8, 30),)

    def describe(self, x: Array) -> Array:
        """The covariances, and their logarithms: those give every fold a start near its means."""
        covariances = oas(filter_bank(x, self.sfreq, self.bands))
        return jnp.stack([covariances, logm(covariances)], axis=1)

    def fit(self, described: Array, members: Array) -> Model:
        start = expm(jnp.tensordot(class_shares(members).T, described[:, 1], axes=1))
        return {"means": riemannian_means(described[:, 0], members, start), "present": members.any(axis=0)}

    def apply(self, model: Model, described: Array) -> tuple[Array, Array]:
        whiteners = power(model["means"], -0.5)
        ratios = linalg.eigvalsh(whiteners @ described[:, None, 0] @ whiteners)
        squared = (jnp.log(ratios.clip(1e-12)) ** 2).sum(axis=(2, 3))
        nearest = jnp.where(model["present"], squared, jnp.inf).min(axis=1, keepdims=True)
        return jnp.sqrt(squared), jnp.where(model["present"], nearest - squared, ABSENT)


def riemannian_means(
    covariances: Array, members: Array, start: Array, tolerance: float = 0.05, max_steps: int = 30
) -> Array:
    """(class, band, channel, channel). All classes move at once, so a step takes one logarithm per trial."""
    shares, own = class_shares(members), members.argmax(axis=1)

    def step(carry: tuple) -> tuple:
        means, _, number = carry
        root, inverse_root = power(means, 0.5), power(means, -0.5)[own]
        move = jnp.tensordot(shares.T, logm(inverse_root @ covariances @ inverse_root), axes=1)
        return root @ expm(move) @ root, jnp.linalg.norm(move, axis=(-2, -1)).max(), number + 1

    return jax.lax.while_loop(lambda c: (c[1] > tolerance) & (c[2] < max_steps), step, (start, 1.0, 0))[0]
