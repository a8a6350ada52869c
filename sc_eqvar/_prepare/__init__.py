"""From an AnnData to each group's matrix: find genes, pick cells, normalize, adjust."""
