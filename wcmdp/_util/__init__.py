"""Helpers that know nothing of MDPs. Each module is imported by itself, as some load slowly."""
