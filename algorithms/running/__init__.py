"""Where and how blocks are run, and the files that a run keeps."""
