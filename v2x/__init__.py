"""What goes over the air: the table of message types, their frames, and the readers of captures."""
