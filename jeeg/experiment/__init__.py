"""A study's configuration, its tables, and the folder that keeps them."""
