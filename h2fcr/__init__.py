"""Plan, bid, control, test and audit an electrolyzer in the Nordic FCR markets."""
