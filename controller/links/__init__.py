"""The controller's connections to field devices.

The control loop sees one `Link`, which reads a `Reading` and writes a `Command`. `site_link` builds it from
one `Driver` for each device: the PLC, and any separate meters. `modbus` and `opcua` are the drivers, and
`modbus_line` and `opcua_session` hold their connections. `commands` sees that one refused point blocks no
other.

A command is sent at once or never. No layer retries a write, since a late setpoint is a wrong one.
"""
