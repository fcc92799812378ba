"""Trades day by day on past prices, knowing at each gate only what had been published.

`walk` bids and clears each day with the code that live trading uses, and `delivery` carries it out. `ledger`
settles the result. `study` sets it beside perfect foresight, the simple strategy, and selling no reserves.
"""
