"""What runs on a vehicle or a roadside unit."""
