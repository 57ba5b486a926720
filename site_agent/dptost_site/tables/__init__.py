"""One reader for each kind of source. They find rows and cells, and leave their meaning to `dataset`."""
