"""Did each product respond as it must? One meter measures them all, so a model tells them apart.

1. `sampling` turns an hour's records into a `series` of one sample a second: what each product was asked
   for, and the measured power less the baseline.
2. `identification` fits the plant of `model` to them, with a gain and dynamics for each product, and works
   out how far the meters' noise leaves the fit in doubt.
3. `requirements` puts the fitted plant through the TSOs' tests, as `h2fcr hil` does with the real one. A
   requirement is met or missed only if that holds over the whole range of doubt.
4. `tracking` finds the times at which the power left the fitted plant: faults that come and go.
5. `assessment` makes a verdict of that for each product, `hourly` does so for each hour of a log, and
   `pooling` judges together the hours that say too little alone.

No product is named here. Each is its droop curve, and the limits that the rule set gives it.
"""
