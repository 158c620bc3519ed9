"""One reader for each binary format. Each gives a `Source`, and is imported only when needed."""
