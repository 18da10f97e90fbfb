"""Controllers: from a reference to an acceleration or a steering angle."""
