"""What a vehicle tells the run's record of one tick."""

import math

from agents.driver import Belief, Decision, Ego
from agents.interface import Insight
from agents.radio.receiver import Receiver


def insight(
    ego: Ego, decision: Decision, car_asks_mps2: dict[str, float], winner: str | None, radio: Receiver
) -> Insight:
    """The car's own layers come after the strategy's, and `winner` is one of them if it overruled those."""
    gap_m, speed_mps, pcm = decision.belief or Belief(decision.gap_m)
    if pcm is not None:
        radio.went_by(pcm)
    asks_mps2 = decision.all_asks_mps2()
    winners = [layer for layer, asked in asks_mps2.items() if asked == decision.accel_mps2]
    return Insight(
        gap_m=gap_m,
        front_speed_mps=speed_mps,
        front=None if pcm is None else pcm.station_id,
        age_s=None if pcm is None else max(0.0, ego.t_s - pcm.generated_s),
        radar_gap_m=None if ego.radar is None else ego.radar.gap_m,
        signal_m=None if ego.signal is None else ego.signal.distance_m,
        winner=winner or (winners[0] if winners else ""),
        asks_mps2={layer: asked for layer, asked in (asks_mps2 | car_asks_mps2).items() if asked < math.inf},
        rejections=radio.take_rejections(),
    )
