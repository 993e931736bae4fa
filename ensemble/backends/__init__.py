"""Many members at once. A back end knows JAX functions, and nothing of ecology."""
