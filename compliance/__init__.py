"""Logs in; verdicts out."""
