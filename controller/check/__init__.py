"""`h2fcr check`: tests a site's devices and maps by reading them, before anything is written.

`site_check` connects to each device, `survey` reads its points for a few seconds, and `findings` says what is
wrong. Where a value is implausible, `guesses` names the mistake in the map that would explain it.
Only `write_test` writes, and only when asked to.
"""
