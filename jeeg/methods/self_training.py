"""Self-training: small models of one person's own trials, taught by a blend's answers for their other trials.

A person's classes may differ in ways that nobody else's do. Answers that are mostly right are enough to find those.
Each trial is left out of the model that decodes it, so that no answer confirms itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from jeeg.methods.blend import amended
from jeeg.methods.decoder import DecoderLearner
from jeeg.preprocess.alignment import MIN_TRIALS, rows_by_person
from jeeg.trials import Trials

# The work grows with the cube of a person's trials, so long recordings are taken in parts.
_LONGEST_PART = 1024
# Of held-out training trials: enough to tell which of the small models help.
_MOST_EXAMPLES = 4096


class Likeness(NamedTuple):
    """The eigenvalues and eigenvectors of the similarities between some trials, in one decoder's description."""

    values: np.ndarray
    vectors: np.ndarray

    @classmethod
    def of(cls, described: np.ndarray) -> "Likeness":
        centred = described.reshape(len(described), -1).astype(float)
        centred -= centred.mean(axis=0)
        values, vectors = np.linalg.eigh(centred @ centred.T)
        return cls(values.clip(0) / (values.clip(0).mean() + 1e-30), vectors.astype(np.float32))

    def left_out(self, targets: np.ndarray, ridge: float) -> np.ndarray:
        """What ridge regression on all other trials predicts for each, less those trials' mean. Targets sum to 0."""
        kept, n_trials = self.values / (self.values + ridge), len(targets)
        fitted = self.vectors @ (kept[:, None] * (self.vectors.T @ targets.astype(np.float32)))
        own_share = (self.vectors**2 @ kept + 1 / n_trials)[:, None]
        return (fitted - own_share * targets) / (1 - own_share) + targets / (n_trials - 1)


class Part(NamedTuple):
    """Trials of one person: their places among the logits that they come with, and a likeness for each decoder."""

    places: np.ndarray
    likenesses: list[Likeness]


class Parts:
    """Cuts rows into parts. Consecutive folds share most of their people, so the last call's work is kept."""

    def __init__(self, trials: Trials, decoders: Sequence[DecoderLearner], by: str) -> None:
        self._trials, self._decoders, self._by = trials, decoders, by
        self._kept: dict[bytes, list[Likeness]] = {}

    def __call__(self, tested: np.ndarray, held_out: np.ndarray | None = None) -> tuple[list[Part], list[Part]]:
        """All the parts of `tested`, and the first few of `held_out`."""
        earlier, self._kept = self._kept, {}

        def part(rows: np.ndarray, places: np.ndarray) -> Part:
            key = rows[places].tobytes()
            self._kept[key] = earlier.get(key) or self._likenesses(self._trials[rows[places]])
            return Part(places, self._kept[key])

        own = [part(tested, places) for places in self._places(tested)]
        if held_out is None:
            return own, []
        examples = list(self._places(held_out, in_turn=True))
        count = np.searchsorted(np.cumsum([len(places) for places in examples]), _MOST_EXAMPLES) + 1
        return own, [part(held_out, places) for places in examples[:count]]

    def _places(self, rows: np.ndarray, in_turn: bool = False) -> Iterator[np.ndarray]:
        """With `in_turn`, everyone's first part comes before anyone's second."""
        people = rows_by_person(self._trials[rows], self._by) if len(rows) else []
        parts = [np.array_split(own, -(-len(own) // _LONGEST_PART)) for own in people if len(own) >= MIN_TRIALS]
        numbered = [(number * in_turn, places) for own in parts for number, places in enumerate(own)]
        return (places for _, places in sorted(numbered, key=lambda item: item[0]))

    def _likenesses(self, trials: Trials) -> list[Likeness]:
        return [Likeness.of(decoder.describe(trials)) for decoder in self._decoders]


@dataclass(frozen=True)
class SelfTraining:
    """How much each small model counts is learned where the truth is known: on held-out training subjects."""

    ridges: Sequence[float]  # a weak one learns a fine difference, and a strong one only what stands out anyway
    rounds: int
    sharpness: float  # of the softmax that turns standardised logits into targets
    entry: float  # standard errors by which a small model must help

    def fit(self, parts: Sequence[Part], logits: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each round, the weights of the blend's logits and of each small model's, and a bias for each class."""
        places, current, rounds = np.concatenate([part.places for part in parts]), logits, []
        for _ in range(self.rounds):
            opinions = self._opinions(parts, logits, current)
            rounds.append(amended(opinions[:, places], y[places], self.entry))
            current = np.tensordot(rounds[-1][0], opinions, axes=1) + rounds[-1][1]
        weights, biases = zip(*rounds, strict=True)
        return np.array(weights), np.array(biases)

    def apply(self, parts: Sequence[Part], logits: np.ndarray, weights: np.ndarray, biases: np.ndarray) -> np.ndarray:
        current = logits
        for own, bias in zip(weights, biases, strict=True) if parts else ():
            current = np.tensordot(own, self._opinions(parts, logits, current), axes=1) + bias
        return current

    def _opinions(self, parts: Sequence[Part], logits: np.ndarray, teacher: np.ndarray) -> np.ndarray:
        """(model, trial, class): the blend's logits, then each small model's."""
        opinions = np.zeros((1 + len(parts[0].likenesses) * len(self.ridges), *logits.shape))
        opinions[0] = logits
        for places, likenesses in parts:
            centred = teacher[places] - teacher[places].mean(axis=0)
            targets = softmax(self.sharpness * centred / (centred.std() + 1e-30), axis=1)
            targets -= targets.mean(axis=0)
            targets *= centred.std() / (targets.std() + 1e-30)
            found = np.array([likeness.left_out(targets, ridge) for likeness in likenesses for ridge in self.ridges])
            opinions[1:, places] = found - found.mean(axis=1, keepdims=True)
        return opinions
