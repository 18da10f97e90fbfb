"""The parts of the codec: the compiled ASN.1 modules, the standards' units, and one file a message."""
