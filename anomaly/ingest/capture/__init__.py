"""pcap, pcapng and live capture."""
