"""The status page. It reads the data folder and writes nothing."""
