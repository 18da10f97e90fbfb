"""Studies: a scenario run over varied keys and many seeds, and what the runs say together."""
