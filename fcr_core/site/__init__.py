"""A site's settings: one module for each group of keys, and their loading."""
