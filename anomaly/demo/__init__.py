"""Made-up traffic, for a first alert without a capture of your own."""
