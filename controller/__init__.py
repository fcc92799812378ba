"""Follows the plan and the grid frequency, and commands the plant's setpoint.

One frequency sample travels this way, ten times a second:

1. `service` reads the PLC and the meters through `links`, and hands the `Reading` to `cycle`.
2. `frequency` decides which value to trust: the main meter's, the stand-by's, or the last good one. `inputs`
   does so for the other points.
3. `operation` looks up the plan's state, baseline and reserves, and cuts them to `available_power`.
4. `supervisor` compares the state that the plan asks for with the one that the plant reports.
5. `law` turns the frequency into each product's activation, and `baseline` adds that to the ramped baseline.
   `feedback` corrects the sum from the measured power, and `stacks` shares it among the stacks.
6. `service` writes the `Command` through `links.site_link` and its Modbus or OPC UA driver, and queues the
   `Record` for the journal.

Steps 2 to 5 are `cycle.Controller.step`, which has no I/O and no clock, so the service, the bench and replay
all run the same code. Nothing that can block, such as the disk or the log, is done in the loop's own thread.
"""
