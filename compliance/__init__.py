"""Judges logs: whether a plant may sell a reserve, and whether it delivered what it sold.

`prequalification` judges the TSOs' tests, and `operation` audits everyday records; `audit` is the way into
that. Both take their limits from a rule set, and `frequency_domain` gives both the stability and performance
requirements. `tso_files` reads and writes the TSOs' log format.

A verdict is a pass only where the log shows delivery, and a fail only where it shows a breach. Otherwise it
is `unjudged`, with the reason. Nothing here imports `controller`, whose mistakes it would then share.
"""
