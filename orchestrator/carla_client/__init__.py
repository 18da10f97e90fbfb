"""CARLA's client library, as both its world and the OpenDRIVE reader need it."""
