"""What runs on a vehicle or a roadside unit. Start with vehicle.py and types.py."""
