"""Reading and refusing what users give us."""
