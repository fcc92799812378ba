"""Reads what comes from outside: settings, prices, frequency traces and plans.

`tables` turns any CSV file, workbook or JSON reply into cells, numbers and UTC times. `prices`, `frequency`
and `plan_file` give those a meaning, and `fetch` downloads the files. What is ambiguous is refused with
the option that settles it. `limits` bounds the size of everything that is read.
"""
