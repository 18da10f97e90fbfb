"""What goes over the air, and the few things every other package stands on."""
