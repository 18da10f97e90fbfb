"""A second opinion on energy: a run's speeds, driven again by the cars of NREL's FASTSim."""
