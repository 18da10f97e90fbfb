"""Figures as files, at the width of a paper's column."""
