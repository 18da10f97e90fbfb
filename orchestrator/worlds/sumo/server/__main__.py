"""Answers the orchestrator's questions until it hangs up."""

import contextlib
import os
import sys

from orchestrator.extras import SUMO_HINT
from orchestrator.worlds.sumo import messages as pipe
from orchestrator.worlds.sumo.messages import Close, LineUp, Load, Refusal, Step
from platoonbase.errors import InputError
from platoonbase.transport.messages import Message, Reader

_LIBRARIES_HINT = "On Debian it needs `apt install libgl1 libxrender1 libxext6 libatomic1 libexpat1`."


def serve(questions: int, answers: int) -> None:
    reader = Reader[Message](Load, LineUp, Step, Close)
    load = reader.read(pipe.receive(questions))
    assert isinstance(load, Load)
    try:
        import libsumo
    except ImportError as error:
        cure = SUMO_HINT if isinstance(error, ModuleNotFoundError) else _LIBRARIES_HINT
        reason = f"world.kind sumo needs libsumo, which does not load ({error}). {cure}"
        return pipe.send(answers, Refusal(reason, is_sumos=False))
    from orchestrator.worlds.sumo.server.simulation import Simulation

    try:
        simulation = Simulation(load)
        pipe.send(answers, simulation.survey)
        while True:
            match reader.read(pipe.receive(questions)):
                case Step() as step:
                    pipe.send(answers, simulation.step(step))
                case LineUp() as line_up:
                    pipe.send(answers, simulation.line_up(line_up))
                case _:
                    return pipe.send(answers, simulation.close())
    except InputError as error:
        pipe.send(answers, Refusal(str(error), is_sumos=False))
    except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
        pipe.send(answers, Refusal(str(error), is_sumos=True))


if __name__ == "__main__":
    # SUMO prints as it likes, so the answers get a descriptor that it does not know.
    own_output = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with contextlib.suppress(EOFError, BrokenPipeError):
        serve(sys.stdin.fileno(), own_output)
