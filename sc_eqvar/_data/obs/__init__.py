"""Label the cells: their groups, donors, covariates, depths and types."""
