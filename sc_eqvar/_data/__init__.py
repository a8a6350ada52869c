"""From an AnnData to cells, genes and counts that are ready for use."""
