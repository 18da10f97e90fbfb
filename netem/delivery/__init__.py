"""After the radio model: faults, loss, delay and the queue."""
