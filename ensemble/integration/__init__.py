"""One member through time: the step, its control, the delay buffer, seasons and pulses."""
