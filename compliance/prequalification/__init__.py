"""Judging prequalification tests from their logs alone, whoever recorded them."""
