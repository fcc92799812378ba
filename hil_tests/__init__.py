"""The bench that joins controller and plant."""
