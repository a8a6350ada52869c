"""What is kept: the fields of results, their place in `adata.uns`, and files."""
