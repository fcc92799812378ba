"""The audit: was what was sold delivered? Only measured power counts as evidence.

A journal (`journal_evidence`) or the TSOs' files (`log_evidence`) are cut into an `audit_window` for each
day. `judge` puts each window through the checks, which are independent of each other:

- `availability`: the capacity was held, and there are records for all of the sold time.
- `response`: each product's gain and dynamics meet the rule set. This is what proves delivery.
- `envelope` and `events`: the power never left the band that the response limits allow.
- `baseline` and `unsold`: the baseline did not stand in for a response, and nothing responded unsold.

`summary` joins the windows' `findings` into one verdict, and `statement` prices it by the hour.
"""
