"""One module for each command. They import the heavy packages only when they run."""
