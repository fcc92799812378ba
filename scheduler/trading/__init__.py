"""The trading day: bids out, awards in, and the plan in force.

All state is in the data folder's store (`ledger`), so `service` can be stopped at any moment and catch up:

- Before each gate, `offering` makes the bids and `submissions` records them and writes their files.
- Results come through the `inbox` or by hand (`intake`). `receiving` checks them, and `awards` stores them.
- Each hour and after each result, `replanning` redoes the plan from the `measured` state, and `plans` writes
  it for the controller.
- `watch` raises `alarms` for what is overdue, and `webhook` posts them.

Solves and downloads run in a `child` process, which can be ended if it hangs.
"""
