"""One file for each command: its options, and the calls in order."""
