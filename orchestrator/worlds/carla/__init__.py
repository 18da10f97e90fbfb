"""A CARLA server as the world. All modules but `factory` need the extra platoonlab[carla]."""
