"""Whatever a Modbus device sends, the link gives a reading or a `LinkError`."""

import asyncio
import random
import struct
from contextlib import suppress

import pytest
from pymodbus.framer import FramerRTU

from controller.links.link import LinkError
from fcr_core.site import load_site

READS = 60


def garbled(content, chance):
    at = chance.randrange(len(content))
    junk = chance.choice([b"", b"\xff\xff", b"\x7f\xc0", b"\x83", chance.randbytes(chance.randrange(1, 9))])
    return content[:at] + junk + content[at + chance.choice([0, len(junk), len(junk), 99]) :]


@pytest.mark.parametrize("scheme", ["modbus", "modbus-rtu"])
async def test_garbled_replies_raise_nothing_but_link_errors(linked, stack, caplog, scheme):
    chance, rtu, outcomes = random.Random(1), scheme != "modbus", set()

    async def answer(reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while request := await reader.readexactly(8 if rtu else 12):
                size = 2 * request[5 if rtu else 11]
                pdu, where = (
                    bytes([3, size]) + struct.pack(">f", 50).ljust(size, b"\0")[:size],
                    chance.random(),
                )
                pdu = garbled(pdu, chance) if where < 0.6 else pdu
                frame = b"\1" + pdu if rtu else request[:4] + struct.pack(">HB", len(pdu) + 1, 1) + pdu
                frame += FramerRTU.compute_CRC(frame).to_bytes(2) * rtu
                writer.write(garbled(frame, chance) if 0.6 < where < 0.8 else frame)
        writer.close()

    server = await asyncio.start_server(answer, "127.0.0.1", 0)
    stack.callback(server.close)
    url = f"{scheme}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    link = linked(load_site("dk2", {"plc.url": url, "plc.timeout_s": 0.02}), is_sound=None)
    for _ in range(READS):
        try:
            outcomes.add((await link.read()).frequency_hz)
        except LinkError:
            outcomes.add("refused")
    assert {50, "refused"} <= outcomes
    assert not [record for record in caplog.records if record.name == "asyncio"]
