"""One file per named data set, and the simulator. Knows no model."""
