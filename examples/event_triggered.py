"""Our `robust` strategy with one part changed: a PCM goes out only when it has news.

platoonlab run --strategy custom --set custom.file=examples/event_triggered.py
"""

import platoonlab


class EventTriggered:
    def __init__(self, car: platoonlab.Car, accel_mps2: float = 0.1, longest_s: float = 0.6) -> None:
        # The keywords come from `custom.parameters`. Each car has its own instance.
        self.robust = platoonlab.Robust(car)
        self.accel_mps2 = accel_mps2
        self.longest_s = longest_s
        self.last: tuple[platoonlab.Ego, platoonlab.Decision] | None = None

    def drive(self, ego: platoonlab.Ego) -> platoonlab.Decision:
        decision = self.robust.drive(ego)
        has_news = self.has_news(ego, decision)
        if has_news:
            self.last = ego, decision
        return decision._replace(send_pcm=has_news)

    def has_news(self, ego: platoonlab.Ego, decision: platoonlab.Decision) -> bool:
        if self.last is None or decision.is_lining_up:
            return True
        told_ego, told = self.last
        return (
            abs(decision.accel_mps2 - told.accel_mps2) > self.accel_mps2
            or abs(ego.accel_mps2 - told_ego.accel_mps2) > 2 * self.accel_mps2
            or decision.membership != told.membership
            or ego.t_s - told_ego.t_s > self.longest_s - 0.001
        )

    def counters(self) -> dict[str, int]:
        return self.robust.counters()
