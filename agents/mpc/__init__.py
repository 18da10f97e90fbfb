"""The leader's nonlinear model predictive controller."""
