"""All that is needed only for what earlier releases stored."""
