"""Where a signal's colours and announcements come from: a planned controller, or a recording."""
