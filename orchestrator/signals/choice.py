"""Each signal's program, as the scenario chooses it."""

from orchestrator.scenario.model import Scenario
from orchestrator.signals.programs import PlannedProgram, SignalProgram


def signal_programs(scenario: Scenario) -> tuple[SignalProgram, ...]:
    """Raises InputError, naming the key, for a recording that cannot be replayed."""
    return tuple(_program(scenario, index) for index in range(len(scenario.signals)))


def _program(scenario: Scenario, index: int) -> SignalProgram:
    settings = scenario.signals[index]
    if settings.recording is None:
        return PlannedProgram(settings, scenario.spat_horizon_s, scenario.seed, index)
    # Imported here, so that other runs are planned without the ASN.1 library.
    from orchestrator.signals.replay import RecordedProgram

    return RecordedProgram(settings.recording, scenario.spat_horizon_s, f"signals.{index}.recording")
