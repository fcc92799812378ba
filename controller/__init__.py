"""Frequency and plan in; setpoints out."""
