"""What earlier releases stored, brought up to date one version at a time."""
