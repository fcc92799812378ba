"""What the controller and the simulator both know of field devices.

A map file (`device_map`) says where each point lives in a device. `wiring` applies the maps to a site's
devices and gives each point as a `Tag`, with the `scaling` between the device's numbers and our units.
`endpoint` parses a device's URL. The rest is specific to Modbus or OPC UA.
"""
