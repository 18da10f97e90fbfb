"""Lies: a station's frames are rewritten before they reach its radio, so no strategy knows of them."""
