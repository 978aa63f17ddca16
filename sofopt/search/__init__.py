"""Starting points, multistart, and the choice of the best."""
