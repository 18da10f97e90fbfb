"""What every message type builds on: ASN.1, its UPER coding, and the standards' units."""
