"""Who the parties of an alert are, from files on this machine."""
