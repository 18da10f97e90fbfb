"""The two kinds of station, as objects that do no I/O."""
