"""Trials to folds, and the audit that looks for leaks."""
