"""Plans that the compiled core carries out."""
