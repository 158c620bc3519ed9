"""Choose the number of components, and how sparse they should be."""
