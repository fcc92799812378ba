"""The controller's connections to field devices."""
