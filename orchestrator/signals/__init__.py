"""Traffic signals: their colours and announced phases, from a controller or from a recording."""
