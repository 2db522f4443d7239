"""Running circuits on qsim, and the exact references they are held against."""
