"""The live dashboard: pacing, injected faults, and the page that shows a run as it happens."""
