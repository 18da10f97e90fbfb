"""`platoonlab explain`: what a car knew, and why it acted as it did."""
