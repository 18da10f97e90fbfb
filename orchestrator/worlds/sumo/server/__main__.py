"""Answers the orchestrator's requests until it closes the pipe."""

import contextlib
import os
import sys

from orchestrator.extras import SUMO_HINT
from orchestrator.worlds.sumo import messages as pipe
from orchestrator.worlds.sumo.messages import CloseRequest, LineUpRequest, LoadRequest, Refusal, StepRequest
from platoonbase.errors import InputError
from platoonbase.transport.messages import Message, Reader

_LIBRARIES_HINT = "On Debian it needs `apt install libgl1 libxrender1 libxext6 libatomic1 libexpat1`."


def _serve(requests: int, answers: int) -> None:
    reader = Reader[Message](LoadRequest, LineUpRequest, StepRequest, CloseRequest)
    load = reader.read(pipe.receive(requests))
    assert isinstance(load, LoadRequest)
    try:
        import libsumo
    except ImportError as error:
        cure = SUMO_HINT if isinstance(error, ModuleNotFoundError) else _LIBRARIES_HINT
        reason = f"world.kind sumo needs libsumo, which does not load ({error}). {cure}"
        return pipe.send(answers, Refusal(reason, is_sumos=False))
    from orchestrator.worlds.sumo.server.simulation import SumoServer

    try:
        server = SumoServer(load)
        pipe.send(answers, server.survey)
        while True:
            match reader.read(pipe.receive(requests)):
                case StepRequest() as step:
                    pipe.send(answers, server.step(step))
                case LineUpRequest() as line_up:
                    pipe.send(answers, server.line_up(line_up))
                case _:
                    return pipe.send(answers, server.close())
    except InputError as error:
        pipe.send(answers, Refusal(str(error), is_sumos=False))
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        pipe.send(answers, Refusal(str(error), is_sumos=True))


if __name__ == "__main__":
    # SUMO prints to standard output, so the answers go to a copy of it, and SUMO's text to the log.
    own_output = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with contextlib.suppress(EOFError, BrokenPipeError):
        _serve(sys.stdin.fileno(), own_output)
