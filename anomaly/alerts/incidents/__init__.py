"""What is remembered of an incident, and when it ends."""
