"""Judges prequalification tests from their logs alone, whoever recorded them.

`files` reads each log into a `recording`. `judge` tells from the applied frequency which of the `sequences`
it is, and hands it to `steps`, `steady`, `ramps`, `stairs` or `sines`. `loop` judges a series of sines for
stability and performance. `capacity` works out from the `findings` how many megawatts may be sold.
"""
