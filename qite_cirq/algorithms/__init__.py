"""From a problem and an accuracy to a program."""
