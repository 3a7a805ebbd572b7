"""Pure functions of signals."""
