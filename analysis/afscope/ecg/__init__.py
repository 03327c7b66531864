"""From ECG samples to beats, quality and features."""
