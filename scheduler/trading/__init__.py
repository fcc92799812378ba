"""The trading day: bids out, awards in, and the plan in force."""
