"""From prices and forecasts to plans, bids and studies.

There is one model of the plant, in `optimiser.model`, and one way into it, `planning.make_plan`. `checker`
tests every plan against the plant's limits, with code of its own. The other packages build on that:

- `bidding` plans for forecast prices, prices the bids around that plan, and replans on the awards.
- `trading` runs bidding unattended, and keeps bids, awards and the plan in force in the data folder.
- `backtest` runs the same bidding over past prices.
- `sweep` plans many variants of a site.
"""
