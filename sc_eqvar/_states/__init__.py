"""Cell states: axes along which many genes move together. The steps are in docs/states.md."""
