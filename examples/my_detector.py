"""A detector of lies of one's own. Copy this file, change it, and run it:

platoonlab run liar --set robust.trust.detector=custom --set robust.trust.custom.file=examples/my_detector.py
"""

from platoonlab import Car, Ego, Pcm, Spat


class AccelerationLimit:
    """No car speeds up harder than a limit, or brakes harder than it says that it can."""

    def __init__(self, car: Car, most_mps2: float = 5.0) -> None:
        # This comes from `robust.trust.custom.parameters`. Each car has its own instance.
        self.most_mps2 = most_mps2

    def check(self, ego: Ego, message: Pcm | Spat) -> str | None:
        if isinstance(message, Pcm) and not -message.max_brake_mps2 <= message.accel_mps2 <= self.most_mps2:
            return f"it claims {message.accel_mps2:.1f} m/s²"
        return None
