"""Running the prequalification: on the simulator, or against a PLC in real time."""
