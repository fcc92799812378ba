"""Judging operation: was what was sold delivered? Only measured power counts as evidence."""
