"""Live monitoring: the segment server, its client, and the alarms."""
