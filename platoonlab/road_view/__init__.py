"""The map and the close-up of the road, in JavaScript, for the dashboard and for a report's replay."""
