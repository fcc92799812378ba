"""From prices and commitments to the bids of one gate, and from awards to the plan.

`gates.make_bids` does this for each gate:

1. `publication` hides the prices that were not yet published, and `scenarios` fills in from a `forecast`.
2. `draft` solves the scheduling model at the expected prices. What is left in the tank at its end is worth
   what `storage_value` says.
3. `reserve_bids` offers the draft's reserves, at a price that covers their opportunity cost. For aFRR and
   mFRR, `frr_bids` offers all the headroom there is.
4. `spot_bids` makes a price curve for each interval of the day-ahead auction. `unit_commitment` settles when
   the plant stays warm, and `tank_guard` keeps every outcome within the contract and the tank.

Whichever bids are accepted, the plant can deliver them. `replan` then solves the model with the awards fixed,
and `energy_bids` backs that plan's aFRR and mFRR.
"""
