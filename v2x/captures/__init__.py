"""Recordings of V2X traffic, ours and anyone's: pcap, pcapng and hex, down to the messages in them."""
