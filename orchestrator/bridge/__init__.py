"""Other V2X stacks on our channel: their links, their stations, and the record of what they sent."""
