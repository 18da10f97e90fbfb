"""Models of the car, its fuel, a human driver and the road."""
