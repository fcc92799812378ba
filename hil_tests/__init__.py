"""The test bench, which joins the controller to a plant.

There are three ways to do so, and all run the controller's own step:

- `direct` calls the simulator in the same process, on simulated time. It is the fastest, and `replay` uses
  it.
- `lockstep` goes through real Modbus or OPC UA sockets, still on simulated time.
- `prequalification.real_time` drives the site's real PLC at the pace of the clock.

`prequalification` runs the TSOs' test sequences and `drills` injects faults. `compliance` judges the logs.
"""
