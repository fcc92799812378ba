"""A seeded trial of the audit: random plants, sound and unsound, on real frequency traces.

`plants` simulates a plant, `labels` puts it through the TSOs' test sequences, `logs` records it in
operation, and `cases` draws the plants and audits their logs. The plants are model-labelled. Nothing here
shares code with the audit, which is called only through the public API.
"""
