"""Records added up for each point and slot."""
