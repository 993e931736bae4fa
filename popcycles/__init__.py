"""The command line. Models and sweeps are in `ensemble`, and fits in `fitting`."""
