"""The scenario keys that a station may know, section by section."""
