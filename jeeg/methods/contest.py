"""One fold's contest among `auto`'s candidates: what each is fitted to, and what it then makes of unseen trials."""

from dataclasses import dataclass, replace

import numpy as np

from jeeg.methods.learner import Job, Learner
from jeeg.preprocess.alignment import rows_by_person
from jeeg.protocols.folds import Fold
from jeeg.protocols.nested import inner_folds, shared_inner_folds
from jeeg.training.checkpoints import Store
from jeeg.trials import Trials

N_INNER_FOLDS = 4
# Candidates are first compared on so many inner folds.
N_HEATS = 2


@dataclass(frozen=True, eq=False)
class Contest:
    """One pass of an inner job predicts both its held-out training rows and the test rows. It trains on neither."""

    trials: Trials
    job: Job
    inner_jobs: tuple[Job, ...]
    held_out: tuple[np.ndarray, ...]  # for each inner job
    centred_by: str | None
    refits: bool

    @classmethod
    def of(cls, trials: Trials, job: Job, centred_by: str | None, frugal: bool) -> "Contest":
        shared = shared_inner_folds(trials, job.fold, N_INNER_FOLDS) if frugal else []
        folds = shared or inner_folds(trials, job.fold, N_INNER_FOLDS, job.strata())

        def inner_job(fold: Fold) -> Job:
            predicted = np.concatenate([fold.test, job.fold.test])
            if shared:  # the same for every fold that it serves
                predicted = np.setdiff1d(np.concatenate([job.fold.train, job.fold.test]), fold.train)
            return replace(job, fold=Fold(fold.name, fold.train, predicted), probe=False)

        return cls(trials, job, tuple(map(inner_job, folds)), tuple(fold.test for fold in folds), centred_by, frugal)

    def jobs_of(self, candidate: Learner, n_folds: int | None = None) -> list[Job]:
        """On the first `n_folds` inner folds, or on all. A decoder is cheap, so it always gets all."""
        if candidate.uses_seed or not self.refits:
            return list(self.inner_jobs[:n_folds])
        return [*(replace(job, keep_model=False) for job in self.inner_jobs), replace(self.job, probe=False)]

    def failed(self, store: Store, candidate: Learner, n_folds: int | None = None) -> bool:
        return any(store[candidate.key(job)]["failed"] for job in self.jobs_of(candidate, n_folds))

    def held_out_rows(self, n_folds: int | None = None) -> np.ndarray:
        return np.concatenate(self.held_out[:n_folds])

    def held_out_logits(self, store: Store, candidate: Learner, n_folds: int | None = None) -> np.ndarray:
        pairs = zip(self.inner_jobs[:n_folds], self.held_out, strict=False)
        return np.concatenate([self._logits(store, candidate, job, rows) for job, rows in pairs])

    def test_logits(self, store: Store, candidate: Learner) -> np.ndarray:
        """A refitted decoder's, or else the mean over the inner models."""
        if not len(self.job.fold.test):
            return np.empty((0, self.job.target.n_outputs))
        deciding = [self.job] if self.refits and not candidate.uses_seed else self.inner_jobs
        return np.mean([self._logits(store, candidate, job, self.job.fold.test) for job in deciding], axis=0)

    def _logits(self, store: Store, candidate: Learner, job: Job, rows: np.ndarray) -> np.ndarray:
        place = np.empty(len(self.trials), int)
        place[job.fold.test] = np.arange(len(job.fold.test))
        return centred(store[candidate.key(job)]["logits"][place[rows]], self.trials[rows], self.centred_by)


def centred(logits: np.ndarray, trials: Trials, by: str | None) -> np.ndarray:
    """Without the part that is common to all classes, and without the mean of each subject or session."""
    logits = logits.astype(float) - (logits.mean(axis=1, keepdims=True) if logits.shape[1] > 1 else 0)
    for rows in rows_by_person(trials, by) if by else ():
        logits[rows] -= logits[rows].mean(axis=0)
    return logits
