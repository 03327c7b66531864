"""The analysis pipeline and what it stores."""
