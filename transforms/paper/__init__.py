"""The methods that take more than one combine, as stages between `Events` and results."""
