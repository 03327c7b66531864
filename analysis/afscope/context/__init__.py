"""What the wearer was doing: activity, posture, changes and the diary."""
