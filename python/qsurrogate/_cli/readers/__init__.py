"""The files that the command line reads. An error names the file, the line and the cause."""
