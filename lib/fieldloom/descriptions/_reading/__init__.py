"""From the sections of description files to a description, with every mistake reported."""
