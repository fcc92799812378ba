"""The record of every control cycle, and of what happened beside them."""
