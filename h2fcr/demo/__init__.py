"""The demonstrations: the whole chain once in simulated time, or all services live."""
