"""From a raw signal to a clean one. `steps.clean` gives the order."""
