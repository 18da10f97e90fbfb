"""A CARLA server as the world. `factory` loads without the extra platoonlab[carla]."""
