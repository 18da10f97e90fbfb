"""The strategy that a car's settings name."""

from agents.baseline.driver import Human
from agents.driver import Strategy
from agents.onboard import Car


def make_strategy(car: Car) -> Strategy:
    # Imported here, so that a vehicle's process loads only the strategy that it drives.
    match car.settings.strategy:
        case "baseline":
            return Human(car)
        case "paper":
            from agents.paper.driver import Paper

            return Paper(car)
        case "robust":
            from agents.robust.driver import Robust

            return Robust(car)
        case "custom":
            from agents.custom.driver import CustomStrategy

            custom = CustomStrategy(car)
            if not (custom.wants_safety_layer and car.settings.robust.safety_layer):
                return custom
            from agents.robust.guarded import Guarded

            return Guarded(custom, car)
