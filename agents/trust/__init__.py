"""Whom a car believes: checks of what it hears, and what follows when a sender fails them."""
