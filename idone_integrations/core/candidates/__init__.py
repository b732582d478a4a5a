"""Where to look: the region in which a proposal may lie, and the search for its best point."""
