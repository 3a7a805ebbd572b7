"""`auto`: a blend of decoders for rhythms, evoked responses and flicker, weighted on training subjects alone."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jeeg.columns import group_codes, group_rows
from jeeg.methods.blend import fit_blend
from jeeg.methods.learner import Job, Layout, Learner, Outputs, Workspace
from jeeg.preprocess.alignment import person_rows
from jeeg.protocols.folds import Fold
from jeeg.protocols.nested import inner_folds
from jeeg.training.checkpoints import Store, text_array
from jeeg.trials import Trials

N_INNER_FOLDS = 4
_NETWORK_STEPS, _NETWORK_EPOCHS = 300, (8, 80)


class Candidate(NamedTuple):
    name: str
    model: str
    settings: dict[str, Any]
    centre: bool = False


def candidates(layout: Layout, access: str) -> list[Candidate]:
    """What is tried. It depends on the shape of the data and on nothing else."""
    unlabelled = access == "unlabelled"
    aligned = {"align": "euclidean"} if unlabelled else {}
    if layout.n_times < 8:
        return [Candidate(model, model, aligned) for model in ("lda", "logistic", "knn")]
    steps_per_epoch = math.ceil(layout.n_trials * (1 - 1 / N_INNER_FOLDS) * (1 - 1 / max(2, layout.n_subjects)) / 64)
    epochs = int(np.clip(_NETWORK_STEPS // steps_per_epoch, *_NETWORK_EPOCHS))
    recipe = {"epochs": epochs, "early_stopping": False, "learning_rate": 3e-3, "schedule": "cosine"}
    found = [
        Candidate("tangent", "tangent", {}, unlabelled),
        Candidate("spectra", "logistic", {}, unlabelled),
        Candidate("csp_lda", "csp_lda", aligned),
        Candidate("template", "template", {}, unlabelled),
        Candidate("xdawn", "xdawn", aligned),
        Candidate("narrowband", "narrowband", {}, unlabelled),
    ]
    if layout.sfreq < 32:  # too slow for the bands that those look in
        found = [candidate for candidate in found if candidate.model not in ("csp_lda", "tangent")]
    return found + ([Candidate("eegnet", "eegnet", recipe | aligned)] if layout.n_times >= 32 else [])


@dataclass(frozen=True)
class AutoLearner(Learner):
    """Each candidate is fitted once per inner fold. The held-out predictions set its weight; the mean of those same
    models predicts the test subject, so the weights fit the models that they are used with."""

    path: tuple[str, ...]
    members: tuple[Learner, ...]
    access: str
    align_by: str

    def resolved(self) -> dict[str, Any]:
        members = {member.path[-1]: member.resolved() for member in self.members}
        return {"model": "auto", "settings": {"access": self.access, "align_by": self.align_by}, "candidates": members}

    def check(self, trials: Trials) -> None:
        for member in self.members:
            member.check(trials)

    def fit(self, workspace: Workspace, jobs: Sequence[Job]) -> None:
        pending = self.pending(workspace.store, jobs)
        inner = {key: inner_folds(workspace.trials, job.fold, N_INNER_FOLDS) for key, job in pending.items()}
        # One pass predicts both the held-out training rows and the test rows. No candidate trains on either.
        inner_jobs = {
            key: [
                replace(job, fold=Fold(f.name, f.train, np.concatenate([f.test, job.fold.test])), probe=False)
                for f in inner[key]
            ]
            for key, job in pending.items()
        }
        for member in self.members:
            member.fit(workspace, [job for group in inner_jobs.values() for job in group])
        for key, job in pending.items():
            workspace.store.finish(key, self._blend(workspace, job, inner[key], inner_jobs[key]))

    def apply(self, store: Store, jobs: Sequence[Job], trials: Trials) -> Iterator[Outputs]:
        if self.access == "unlabelled":
            person_rows(trials, self.align_by)
        records = [store[self.key(job)] for job in jobs]
        names = [json.loads(record["inner_folds"].tobytes()) for record in records]
        logits = np.zeros((len(jobs), len(self.members), len(trials), len(records[0]["bias"])))
        for index, member in enumerate(self.members):
            used = [(j, name) for j, record in enumerate(records) if record["weights"][index] for name in names[j]]
            inner_jobs = [replace(jobs[j], fold=Fold(name, (), ())) for j, name in used]
            for (j, _), outputs in zip(used, member.apply(store, inner_jobs, trials) if used else (), strict=True):
                logits[j, index] += self._centred(outputs.logits, trials) / len(names[j])
        for record, own in zip(records, logits, strict=True):
            yield Outputs(np.concatenate(own, axis=1), np.tensordot(record["weights"], own, axes=1) + record["bias"])

    def _blend(
        self, workspace: Workspace, job: Job, inner: Sequence[Fold], inner_jobs: Sequence[Job]
    ) -> dict[str, Any]:
        trials, n_classes = workspace.trials, len(workspace.trials.classes)
        records = [[workspace.store[member.key(inner_job)] for inner_job in inner_jobs] for member in self.members]
        usable = np.array([not any(record["failed"] for record in own) for own in records])
        if not usable.any():
            return {"failed": True}
        held_out, tested = [], np.zeros((len(self.members), len(job.fold.test), n_classes))
        for index in np.flatnonzero(usable):
            parts = [
                np.split(record["logits"], [len(fold.test)]) for record, fold in zip(records[index], inner, strict=True)
            ]
            held_out.append(
                np.concatenate([self._centred(own, trials[f.test]) for (own, _), f in zip(parts, inner, strict=True)])
            )
            if len(job.fold.test):
                tested[index] = np.mean([self._centred(test, trials[job.fold.test]) for _, test in parts], axis=0)
        weights, influence = np.zeros((2, len(self.members)))
        weights[usable], bias = fit_blend(
            np.array(held_out), job.labels()[np.concatenate([fold.test for fold in inner])]
        )
        influence[usable] = weights[usable] * np.std(held_out, axis=(1, 2)) + 1e-30
        shares = sorted(
            zip(influence / influence.sum(), (member.path[-1] for member in self.members), strict=True), reverse=True
        )
        return {
            "failed": False,
            "logits": np.tensordot(weights, tested, axes=1) + bias,
            "choice": text_array(" + ".join(f"{share:.2f} {name}" for share, name in shares if share >= 0.05)),
            "weights": weights,
            "bias": bias,
            "inner_folds": text_array(json.dumps([fold.name for fold in inner])),
        }

    def _centred(self, logits: np.ndarray, trials: Trials) -> np.ndarray:
        """Without the part that is common to all classes; with unlabelled access, also without each person's mean."""
        logits = logits.astype(float) - logits.mean(axis=1, keepdims=True)
        if self.access == "unlabelled":
            for rows in group_rows(
                group_codes(trials.subject, *([trials.session] if self.align_by == "session" else []))
            ):
                logits[rows] -= logits[rows].mean(axis=0)
        return logits
