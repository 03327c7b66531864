"""The synthetic cohort behind the demo."""
