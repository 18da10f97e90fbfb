"""Reading anyone's recorded messages: hex and captures, layer by layer, down to a record for each."""
