"""Runs the prequalification tests, on the simulator or against a PLC in real time.

`programme` lists the tests for a site. `simulated` runs one on the simulator. `real_time` runs them on the
plant, with the test signal put in by `injection` and progress kept by `session`. `bench` has the logs judged,
and `search` finds the largest capacity that passes. `identify` fits the simulator to a plant's step test.
"""
