"""The trading day: bids out, awards in, and the plan in force.

All state is in the data folder's store (`ledger`), so `service` can be stopped at any moment and catch up:

- Before each gate, `offering` makes the bids and `submissions` records them and writes their files.
- aFRR and mFRR have the `nordic` documents. Their `capacity` bids and the `energy` bids that back each award
  count once the TSO has answered the `sent_documents`, which it does in `messages`.
- Results come through the `inbox` or by hand (`intake`, `corrections`). `receiving` checks them, and
  `awards` stores them.
- Each hour and after each result, `replanning` redoes the plan from the `measured` state, and `plans` writes
  it for the controller.
- Plans and bids keep to the `conditions`: the operator's instructions, and what the PLC reports.
- `watch` raises `alarms` for what is overdue, and the `monitor` for the sold hours at risk (`exposure`).
  `webhook` posts them.
- `safekeeping` copies the awards and tells when the store is not what it was. `recovery` mends that.

Solves and downloads run in a `child` process, which can be ended if it hangs.
"""
