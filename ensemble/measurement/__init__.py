"""One member's cycle: its peaks, whether it has settled, its regime and its probes."""
