"""The codes for what can become of a frame on its way to one receiver."""

from netem.arrays import Ints, Mask

PASSED, RANGE, DEAD_RADIO, JAMMED, BUILDING, WEAK_SIGNAL, CONGESTION, COLLISION, LOSS = range(9)
HALF_DUPLEX, HELD_BACK = range(9, 11)
CAUSES = {
    "range": RANGE,
    "loss": LOSS,
    "dead_radio": DEAD_RADIO,
    "jammed": JAMMED,
    "building": BUILDING,
    "weak_signal": WEAK_SIGNAL,
    "congestion": CONGESTION,
    "collision": COLLISION,
    "half_duplex": HALF_DUPLEX,
    "held_back": HELD_BACK,
}
MAX_OWN_CAUSES = 16
"""How many causes a user's model may add."""
FATE_COUNT = 1 + len(CAUSES) + MAX_OWN_CAUSES


def drop(fate: Ints, where: Mask, cause: int) -> None:
    """Drop the frames that have passed so far. A frame counts under the first cause that stops it."""
    fate[where & (fate == PASSED)] = cause
