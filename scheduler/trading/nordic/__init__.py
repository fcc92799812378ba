"""The documents of the Nordic aFRR and mFRR markets.

Capacity is traded with one platform for all zones, the Nordic MMS, and energy with the zone's TSO. The two
replace differently. A capacity document, of bids or of results, replaces everything earlier of its day and
market. An energy document changes only the bids that it names.
"""
