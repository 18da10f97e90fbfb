"""The strategy that a car's settings name."""

from agents.car import Car
from agents.strategies.baseline import Human
from agents.types import Strategy


def make_strategy(car: Car) -> Strategy:
    # Imported here, so that a vehicle's process loads only the strategy that it drives.
    match car.settings.strategy:
        case "baseline":
            return Human(car)
        case "paper":
            from agents.strategies.paper.strategy import Paper

            return Paper(car)
        case "robust":
            from agents.strategies.robust.strategy import Robust

            return Robust(car)
        case "custom":
            from agents.strategies.custom import CustomStrategy

            custom = CustomStrategy(car)
            if not (custom.wants_safety_layer and car.settings.robust.safety_layer):
                return custom
            from agents.strategies.robust.strategy import Guarded

            return Guarded(custom, car)
