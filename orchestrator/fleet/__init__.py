"""Running the nodes and the channel: in this process, or as processes of their own."""
