"""What a long-running process needs from its surroundings: a clock, systemd's watchdog, a progress report."""
