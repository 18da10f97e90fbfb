"""SUMO as the world. These modules run in our process, and `server` in a process of its own."""
