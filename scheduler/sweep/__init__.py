"""Sensitivity studies: the best plan for every combination of some site keys."""
