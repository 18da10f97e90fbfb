"""Routes: the paper's ring, and lines read from CSV, GPX and OpenDRIVE files."""
