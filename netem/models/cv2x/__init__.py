"""LTE-V2X Mode 4: stations book subframes for themselves, by what they have sensed."""
