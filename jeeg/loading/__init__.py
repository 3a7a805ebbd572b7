"""Recordings to Trials: labels, preprocessing and cutting, one file at a time."""
