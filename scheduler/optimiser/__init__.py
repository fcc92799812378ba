"""The scheduling model, and the search for its optimum.

`problem` lays the site, the prices and the commitments out by interval. `model` states the plant as Pyomo
constraints, and is the place to start reading. `highs` hands any linear Pyomo model to HiGHS. `search` solves
the model, first without whole numbers, and knows nothing of the plant's equations.
"""
