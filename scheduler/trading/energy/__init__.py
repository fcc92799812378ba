"""The energy bids that back aFRR and mFRR awards.

Each replan leaves its offers in the `book`: what to bid, and at what price, if the plant stays as planned.
The book also has every version of every bid that was sent, with the TSO's answer. From those, the awards and
the plant's present state, `backing` works out what should stand at the TSO, with no solve. `sending` writes
the difference, and `problems` tells what no document can mend.

Nothing is remembered outside the store, and a bid's id follows from its product and quarter. So any process
may do a round at any time, and a bid that is sent twice is still one bid.
"""
