"""What a car knows of the signals: what it has heard, seen and been told, and what it expects of them."""
