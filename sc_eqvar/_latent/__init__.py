"""The latent model, from counts to tables. Its sampler is in `dag`."""
