"""What goes over the air and the links."""
