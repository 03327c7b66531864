"""Types and vocabularies that every other package shares."""
