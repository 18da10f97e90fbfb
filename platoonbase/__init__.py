"""What every other package stands on: errors, seeds, and the reading of what users give us."""
