"""Slow attacks: virtual queues fed by what hosts do in conversations, against built-in reference chains."""
