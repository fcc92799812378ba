"""Opening a serial port in the event loop, for client and server alike."""

import asyncio
import errno

from pymodbus.transport.serialtransport import SerialTransport

from fcr_core.fieldbus.endpoint import SerialPort


async def open_serial(port: SerialPort, protocol: asyncio.Protocol) -> None:
    """When this returns the protocol has its transport. Any failure is an OSError."""
    loop = asyncio.get_running_loop()
    try:
        transport = SerialTransport(loop, protocol, port.path, port.baud, 8, port.parity, port.stop_bits, 0)
    except OSError as error:
        raise OSError("another program has the port") if error.errno == errno.EAGAIN else error from None
    except Exception as error:  # The terminal driver has an error of its own, for settings that it lacks.
        raise OSError(f"the port does not take these settings: {error}") from None
    transport.setup()
    await asyncio.sleep(0)
