"""The dashboard's pages. Each takes a `Visit` and returns a response, in a worker thread."""
