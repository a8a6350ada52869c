"""From a result's tables to events, sentences and plans."""
