"""An emergency-brake warning, in a message of its own: all cars behind brake at once, not one after another.

platoonlab run examples/brake_warning.yaml
"""

import platoonlab


class BrakeWarning:
    safety_layer = True

    def __init__(self, car: platoonlab.Car, hard_mps2: float = 3.0, reach_m: float = 150.0) -> None:
        self.car = car
        self.robust = platoonlab.Robust(car)
        self.hard_mps2 = hard_mps2
        self.reach_m = reach_m
        self.own_mps2 = 0.0
        self.warned_mps2 = 0.0
        self.warned_until_s = -1.0

    def drive(self, ego: platoonlab.Ego) -> platoonlab.Decision:
        decision = self.robust.drive(ego)
        self.listen(ego)
        if ego.t_s <= self.warned_until_s:
            return decision._replace(accel_mps2=min(decision.accel_mps2, -self.warned_mps2), mode="warned")
        if -ego.accel_mps2 > self.hard_mps2:
            self.own_mps2 = max(self.own_mps2, -ego.accel_mps2)
        elif ego.speed_mps > 0.1:
            self.own_mps2 = 0.0
        if not self.own_mps2:
            return decision
        warning = {
            "routeOffset": round(10 * self.car.route.wrap(ego.s_m)),
            "deceleration": min(round(10 * self.own_mps2), 160),
        }
        return decision._replace(messages={"BrakeWarning": warning})

    def listen(self, ego: platoonlab.Ego) -> None:
        for message in self.car.radio.arrived("BrakeWarning"):
            ahead_m = self.car.route.ahead_m(ego.s_m, message.value["routeOffset"] / 10)
            if 0 < ahead_m < self.reach_m:
                self.warned_mps2 = message.value["deceleration"] / 10
                self.warned_until_s = message.generated_s + 0.5
