"""Follower laws that any strategy can use: the standard ones, and the user's own."""
