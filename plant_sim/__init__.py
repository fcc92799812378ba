"""A simulated electrolyzer with its tank and its grid, served as a PLC.

`plant` is the plant and its PLC logic, built from `dynamics` and `tank`. It has no I/O and no clock.
`simulator` adds the `grid` frequency, the `meter` errors and the faults of a `scenario` file. The bench calls
it directly. `server` serves it at a site's addresses, over Modbus or OPC UA and with the site's own maps, so
that the controller cannot tell it from the real PLC.

Nothing here imports `controller`: a test plant that shared its code would share its mistakes.
"""
