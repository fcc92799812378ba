"""The habits of a Siemens PLC that trip up a client written against a lenient server."""

from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import Primitives, nodeid_from_binary, struct_from_binary

MOST_SESSIONS = 4
LONGEST_SESSION_TIMEOUT_MS = 30_000
_WRITE = ua.NodeId(ua.Int32(ua.ObjectIds.WriteRequest_Encoding_DefaultBinary))
_VALUE_ALONE = b"\x01"


class StrictProcessor(UaProcessor):
    async def _process_message(self, typeid: ua.NodeId, requesthdr: Any, seqhdr: Any, body: Buffer) -> Any:
        if typeid == _WRITE and set(parts := _parts_written(body.copy())) - {_VALUE_ALONE}:
            response = ua.WriteResponse()
            response.Results = [ua.StatusCode(ua.UInt32(ua.StatusCodes.BadWriteNotSupported))] * len(parts)
            self.send_response(requesthdr.RequestHandle, seqhdr, response)  # type: ignore[no-untyped-call]
            return True
        return await super()._process_message(typeid, requesthdr, seqhdr, body)  # type: ignore[no-untyped-call]

    def _should_close_session_on_transport_loss(self) -> bool:
        """A PLC keeps a session until it times out, so a client that abandons them runs out."""
        return self.session is not None and not self.session.is_activated()


def _parts_written(body: Buffer) -> list[bytes]:
    """Each value's mask of parts. Once decoded, a status of Good cannot be told from none."""
    masks = []
    for _ in range(Primitives.Int32.unpack(body)):
        nodeid_from_binary(body)
        Primitives.UInt32.unpack(body)
        Primitives.String.unpack(body)
        masks.append(body.copy().read(1))
        struct_from_binary(ua.DataValue, body)
    return masks
