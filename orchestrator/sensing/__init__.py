"""What each car can sense of the true state."""
