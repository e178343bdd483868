"""What every workflow estimates, and the folder that stores it."""
