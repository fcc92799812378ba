"""From prices and commitments to the bids of one gate, and from awards to the plan."""
