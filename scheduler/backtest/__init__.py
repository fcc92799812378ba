"""Trades day by day on past prices, knowing at each gate only what had been published.

`walk` bids, clears and carries out each day with the code that live trading uses. `ledger` settles the
result. `study` sets it beside perfect foresight, and beside the same strategy with no reserves.
"""
