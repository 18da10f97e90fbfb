"""Answers the orchestrator's requests on the socket that is the standard input, until that is closed."""

import contextlib
import socket
import sys
from io import BufferedRWPair

from orchestrator.extras import SUMO_HINT
from orchestrator.worlds.sumo import messages
from orchestrator.worlds.sumo.messages import CloseRequest, LineUpRequest, LoadRequest, Refusal, StepRequest
from platoonbase.errors import InputError
from platoonbase.transport.messages import Message, Reader

_LIBRARIES_HINT = "On Debian it needs `apt install libgl1 libxrender1 libxext6 libatomic1 libexpat1`."


def _serve(stream: BufferedRWPair) -> None:
    reader = Reader[Message](LoadRequest, LineUpRequest, StepRequest, CloseRequest)
    load = reader.read(messages.receive(stream))
    assert isinstance(load, LoadRequest)
    try:
        import libsumo
    except ImportError as error:
        cure = SUMO_HINT if isinstance(error, ModuleNotFoundError) else _LIBRARIES_HINT
        reason = f"world.kind sumo needs libsumo, which does not load ({error}). {cure}"
        return messages.send(stream, Refusal(reason, is_sumos=False))
    from orchestrator.worlds.sumo.server.simulation import SumoServer

    try:
        server = SumoServer(load)
        messages.send(stream, server.survey)
        while True:
            match reader.read(messages.receive(stream)):
                case StepRequest() as step:
                    messages.send(stream, server.step(step))
                case LineUpRequest() as line_up:
                    messages.send(stream, server.line_up(line_up))
                case _:
                    return messages.send(stream, server.close())
    except InputError as error:
        messages.send(stream, Refusal(str(error), is_sumos=False))
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        messages.send(stream, Refusal(str(error), is_sumos=True))


if __name__ == "__main__":
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(socket.socket(fileno=sys.stdin.fileno()).makefile("rwb"))
