"""One Flax network per file, and the fast layers that they share."""
