"""Statistics on plain arrays: the linear model between donors, tail probabilities and moderation."""
