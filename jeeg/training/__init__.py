"""One run's step and loop, and the map over runs."""
