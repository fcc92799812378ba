"""The simulator as a Modbus TCP server."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, cast

from pymodbus.client.mixin import ModbusClientMixin as Codec
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from fcr_core.device_map import DeviceMap
from fcr_core.endpoint import Endpoint
from fcr_core.errors import RunError
from plant_sim.simulator import Simulator


@asynccontextmanager
async def serve_modbus(simulator: Simulator, endpoint: Endpoint, device_map: DeviceMap) -> AsyncIterator[int]:
    """Serve while the block runs, and give it the port."""
    types = {name: Codec.DATATYPE[point.type.upper()] for name, point in device_map.points.items()}

    async def exchange(
        _function: int, first: int, address: int, count: int, registers: list[int], written: Any
    ) -> None:
        values = simulator.points()
        touched = {
            name: slice(point.address - first, point.registers.stop - first)
            for name, point in device_map.points.items()
            if point.address < address + count and point.registers.stop > address
        }
        for name, place in touched.items():
            value = values[name] if types[name] is Codec.DATATYPE.FLOAT32 else int(values[name])
            registers[place] = Codec.convert_to_registers(value, types[name])
        if written:
            registers[address - first : address - first + count] = written
            for name, place in touched.items():
                simulator.write(
                    name, cast(float, Codec.convert_from_registers(registers[place], types[name]))
                )

    blocks = [
        SimData(
            point.address,
            count=len(point.registers),
            datatype=DataType.REGISTERS,
            readonly=name in device_map.read_points,
        )
        for name, point in device_map.points.items()
    ]
    device = SimDevice(device_map.modbus.unit, blocks, action=exchange)
    server = ModbusTcpServer(device, address=(endpoint.host, endpoint.port))
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise RunError(f"cannot listen at {endpoint.url}. Is another server using the port?") from None
    try:
        yield cast(Any, server.transport).sockets[0].getsockname()[1]
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
