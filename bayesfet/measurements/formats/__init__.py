"""One module for each format of DC measurements. `detection` tells them apart."""
