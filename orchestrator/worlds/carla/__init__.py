"""The CARLA world. Only this package and the OpenDRIVE reader import the `carla` extra."""
