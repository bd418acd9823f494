"""What is wrong with the sensors, and the words for it."""
