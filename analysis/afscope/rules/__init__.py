"""Context rules: the file, applying and tuning."""
