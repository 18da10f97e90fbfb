"""Decentralised congestion control for 802.11p, after ETSI TS 102 687."""
